"""`model/earlier/*.json.gz` holds the labels of releases whose CSV had no `original_label`.

A corrected copy of such a CSV is compared with them.
"""

import contextlib
import gzip
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import files
from ptn_jax.system.digests import digest

FOLDER = Path("model", "earlier")

_VERSION = 1


def keep(out: Path, items: Iterable[LabelledItem]) -> None:
    """Write these labels as one more earlier version."""
    rows = {item.path: [item.label, item.confidence, item.decided_by] for item in items}
    text = json.dumps({"version": _VERSION, "rows": rows}).encode()
    with files.atomic(out / FOLDER / f"{digest(text)}.json.gz") as draft:
        draft.write_bytes(gzip.compress(text, compresslevel=1))


def read(out: Path) -> Iterator[LabelledItem]:
    """Yield the rows of every earlier version, the newest version first."""
    for path in sorted((out / FOLDER).glob("*.json.gz"), key=os.path.getmtime, reverse=True):
        with contextlib.suppress(InputError), reading(path, "file"):
            for name, row in json.loads(gzip.decompress(path.read_bytes()))["rows"].items():
                yield LabelledItem(name, *row, content="")  # type: ignore[misc,call-arg]
