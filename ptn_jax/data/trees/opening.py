"""This module opens a folder, an archive, a Parquet file or a folder of shards as a tree."""

import contextlib
import dataclasses
import functools
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from ptn_jax.data import signatures
from ptn_jax.data.trees import archives, parquet
from ptn_jax.data.trees.folders import folder_tree
from ptn_jax.data.trees.tree import Record, Tree, open_file
from ptn_jax.errors import InputError, reading

_MOST_BYTES_OF_A_LABEL = 2**20
_MOST_PREVIEWS = 3  # So many images may lie beside a data set's shards.


def _webdataset_records(tree: Tree) -> list[Record]:
    """Return the labels in WebDataset's `NAME.cls` or `NAME.json`, beside each image."""
    labels = []
    for image in tree.images:
        stem = image.rpartition(".")[0]
        if (name := f"{stem}.cls") in tree.others:
            label = tree.read(name, _MOST_BYTES_OF_A_LABEL).decode(errors="replace").strip()
            labels.append({"file_name": image, "label": label})
        elif (name := f"{stem}.json") in tree.others:
            with contextlib.suppress(ValueError, TypeError, KeyError):  # It holds something else.
                label = json.loads(tree.read(name, _MOST_BYTES_OF_A_LABEL))["label"]
                labels.append({"file_name": image, "label": label})
    return labels


def archive_tree(
    source: str, reopen: Callable[[], IO[bytes]], path: str | None, encoding: str | None
) -> Tree:
    """Return the tree of a zip, a tar or a Parquet file. `path` is its own, if it is on disk."""
    with reading(source, "archive"):
        with reopen() as stream:
            head = stream.read(signatures.HEAD_BYTES)
        signatures.refuse_impostor(source, head)
        if signatures.kind(head) == "zip":
            return archives.zip_tree(source, reopen(), path, encoding)
        if signatures.kind(head) == "tar":
            tree = archives.tar_tree(source, reopen(), path, encoding)
            return dataclasses.replace(tree, records=lambda: _webdataset_records(tree))
    if signatures.kind(head) == "parquet":
        with reading(source, "Parquet file"):
            return parquet.parquet_tree(source, reopen, path)
    raise InputError(
        f"{source} is not a folder, a zip, a tar or a Parquet file, or its start is damaged."
    )


def inner_tree(tree: Tree, name: str, encoding: str | None) -> Tree:
    """Return the tree of an archive that is one of another tree's files."""
    outer = tree.archive_of(name)
    path = None if outer else os.path.abspath(tree.describe(name))
    inner = archive_tree(tree.describe(name), functools.partial(tree.open, name), path, encoding)
    return dataclasses.replace(inner, archive_of=lambda member: outer) if outer else inner


def joined_shards(tree: Tree, names: Sequence[str], encoding: str | None) -> Tree:
    """Return one tree of all that these archives hold, in which each is like a folder."""
    shards = {name: inner_tree(tree, name, encoding) for name in names}
    homes = {
        f"{name}/{member}": (shard, member)
        for name, shard in shards.items()
        for member in shard.names
    }
    passed_over = {name: why for name, why in tree.others.items() if name not in shards}
    passed_over |= dict.fromkeys(tree.images, "it lies beside the shards, and not in one")
    for name, shard in shards.items():
        passed_over |= {f"{name}/{member}": why for member, why in shard.passed_over.items()}
    return Tree(
        source=tree.source,
        names=sorted(homes),
        open=lambda name: homes[name][0].open(homes[name][1]),
        unreadable=tree.unreadable,
        passed_over={**tree.passed_over, **passed_over},
        archive_of=lambda name: homes[name][0].archive_of(homes[name][1]),
        modified=lambda name: homes[name][0].modified(homes[name][1]),
        has_only_images=all(shard.has_only_images for shard in shards.values()),
        records=lambda: [
            record | {"file_name": f"{name}/{record['file_name']}"}
            for name, shard in shards.items()
            for record in shard.records()
        ],
    )


def shard_names(tree: Tree) -> list[str]:
    """Return a tree's zips, tars and Parquet files of images."""

    def is_shard(name: str) -> bool:
        if not name.lower().endswith(".parquet"):
            return True
        with reading(tree.describe(name), "Parquet file"), tree.open(name) as stream:
            return parquet.has_images(stream)

    return [name for name in tree.others if signatures.is_shard_name(name) and is_shard(name)]


def open_tree(path: Path, encoding: str | None = None) -> Tree:
    """Return the tree of a folder or an archive. `encoding` is that of an archive's names."""
    if path.is_dir():
        return folder_tree(path)
    reopen = functools.partial(open_file, Path(os.path.abspath(path)))
    return archive_tree(str(path), reopen, os.path.abspath(path), encoding)


def open_images(path: Path, encoding: str | None) -> Tree:
    """Return the tree of a folder or an archive, or of its shards if the images are in those."""
    tree = open_tree(path, encoding)
    shards = shard_names(tree) if len(tree.images) <= _MOST_PREVIEWS else []
    if tree.images:  # A zip among a few photos is likelier their backup.
        shards = [name for name in shards if not name.lower().endswith(".zip")]
    return joined_shards(tree, shards, encoding) if shards else tree
