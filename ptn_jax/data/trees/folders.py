"""This module lists a folder on the disk as a tree."""

import os
from pathlib import Path

from ptn_jax.data.trees.tree import REPEATED, Tree, hidden_part, open_file

# This opens any file on the disk, by its absolute path.
DISK = Tree("", [], lambda name: open_file(Path(name)), modified=os.path.getmtime)


def folder_tree(root: Path) -> Tree:
    """Return the tree of a folder. Links are followed, but no folder is listed twice."""
    names, empty, seen = list[str](), list[str](), set[str]()
    unreadable, passed_over = dict[str, str](), dict[str, str]()
    pending, links = [""], list[str]()
    # Links wait for the real folders, so that a folder reached twice keeps its real name.
    while pending or links:
        prefix = pending.pop() if pending else links.pop(0)
        if (real := os.path.realpath(root / prefix)) in seen:
            passed_over[prefix] = REPEATED
            continue
        seen.add(real)
        try:
            entries = sorted(os.scandir(root / prefix), key=lambda entry: entry.name)
        except OSError as error:
            unreadable[prefix or "."] = error.strerror or "it can't be listed"
            continue
        is_empty = bool(prefix)
        for entry in entries:
            if hidden := hidden_part(entry.name):
                passed_over[prefix + hidden[0]] = hidden[1]
                continue
            is_empty = False
            if not os.path.isdir(entry):
                names.append(prefix + entry.name)
            elif not entry.is_symlink():
                pending.append(f"{prefix}{entry.name}/")
            elif Path(real).is_relative_to(os.path.realpath(entry)):  # It loops upwards.
                passed_over[f"{prefix}{entry.name}/"] = REPEATED
            else:
                links.append(f"{prefix}{entry.name}/")
        if is_empty:
            empty.append(prefix.removesuffix("/"))
    return Tree(
        source=str(root),
        names=sorted(names),
        open=lambda name: open_file(root / name),
        unreadable=unreadable,
        passed_over=passed_over,
        empty_folders=tuple(empty),
        modified=lambda name: os.path.getmtime(root / name),
    )
