"""This module reads Parquet files as Hugging Face writes them: with images inside, or as tables."""

import collections
import json
import posixpath
import threading
from collections.abc import Callable
from typing import IO, Any

from ptn_jax.data.trees import spans
from ptn_jax.data.trees.archives import check_size
from ptn_jax.data.trees.tree import Record, Tree
from ptn_jax.errors import InputError, reading

_ROWS_AT_ONCE = 64
_MOST_CELLS = 20_000_000


def _opened(stream: IO[bytes]) -> Any:
    from pyarrow import parquet  # It is slow to import.

    return parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)


def _image_columns(file: Any) -> list[str]:
    """Return the columns that hold files' bytes, alone or in a structure beside their paths."""
    leaves = (file.schema.column(place) for place in range(len(file.schema)))
    holders = [
        leaf.path.removesuffix(".bytes")
        for leaf in leaves
        if leaf.physical_type == "BYTE_ARRAY" and leaf.logical_type.type == "NONE"
    ]
    in_schema = [name for name in holders if name in file.schema_arrow.names]
    return sorted(in_schema, key=lambda name: name.lower() not in ("image", "img"))


def has_images(stream: IO[bytes]) -> bool:
    """Return whether a Parquet file has a column of images."""
    return bool(_image_columns(_opened(stream)))


def _class_names(file: Any) -> dict[str, list[str]]:
    """Return the names that the numbers stand for, in each of Hugging Face's `ClassLabel`s."""
    described = json.loads((file.schema_arrow.metadata or {}).get(b"huggingface", "{}"))
    features = described.get("info", {}).get("features", {})
    return {
        column: feature["names"]
        for column, feature in features.items()
        if isinstance(feature, dict) and "names" in feature
    }


def records(source: str, stream: IO[bytes]) -> list[Record]:
    """Return each row without its images, and with classes by name where the file names them."""
    file = _opened(stream)
    columns = [name for name in file.schema_arrow.names if name not in _image_columns(file)]
    if file.metadata.num_rows * len(columns) > _MOST_CELLS:
        raise InputError(f"{source} is too large: a Parquet table may have {_MOST_CELLS:,} cells.")
    rows = file.read(columns).to_pylist() if columns else [{}] * file.metadata.num_rows
    for column, names in _class_names(file).items():
        for row in rows:
            if isinstance(number := row.get(column), int):
                row[column] = names[number] if 0 <= number < len(names) else None
    return rows


def _names(file: Any, column: str) -> list[str]:
    """Return each row's stored file name, behind the row's number unless the name is unique."""
    count, stored = file.metadata.num_rows, file.read([f"{column}.path"])
    cells = stored.column(0).to_pylist() if stored.num_columns else [None] * count
    paths = [(cell or {}).get("path") or "" for cell in cells]
    names = [posixpath.basename(path.replace("\\", "/")) for path in paths]
    uses, width = collections.Counter(names), len(str(count))
    return [
        name if name and uses[name] == 1 else f"{row:0{width}}-{name}".removesuffix("-")
        for row, name in enumerate(names)
    ]


def parquet_tree(source: str, reopen: Callable[[], IO[bytes]], path: str | None) -> Tree:
    """Return the tree of a Parquet file's images, which are spooled when the first is opened."""
    with reopen() as stream:
        file = _opened(stream)
        if not (columns := _image_columns(file)):
            raise InputError(f"{source} is a Parquet table, with no column of images.")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(source, sum(group.total_byte_size for group in groups), file.metadata.num_rows)
        names = _names(file, columns[0])
    places, lock = dict[str, tuple[spans.ReadAt, spans.Span]](), threading.Lock()

    def unpack() -> None:
        spool = spans.Spool()
        with reading(source, "Parquet file"), reopen() as stream:
            batches = _opened(stream).iter_batches(_ROWS_AT_ONCE, columns=columns[:1])
            cells = (cell for batch in batches for cell in batch.column(0).to_pylist())
            contents = (cell["bytes"] if isinstance(cell, dict) else cell for cell in cells)
            spooled = [(spool.read_at, spool.add([content or b""])) for content in contents]
        places.update(zip(names, spooled, strict=True))

    def open_image(name: str) -> IO[bytes]:
        with lock:
            if not places:
                unpack()
        return spans.open_span(*places[name])

    def labels() -> list[Record]:
        with reading(source, "Parquet file"), reopen() as stream:
            rows = records(source, stream)
        return [row | {"file_name": name} for name, row in zip(names, rows, strict=True)]

    return Tree(
        source,
        sorted(names),
        open_image,
        archive_of=lambda name: path,
        has_only_images=True,
        records=labels,
    )
