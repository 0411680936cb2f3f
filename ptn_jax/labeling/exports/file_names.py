"""This module makes names for exported files that are harmless and distinct on any system."""

import os
import re

from ptn_jax.labeling.inputs.name_matching import loosely

_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^[. ]|[. ]$')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows
_LONGEST_NAME = 200  # bytes


def safe(name: str) -> str:
    """Return a name as one harmless part of a path."""
    cleaned = _UNSAFE.sub("_", name) or "_"
    cleaned = f"_{cleaned}" if _RESERVED.match(cleaned) else cleaned
    return cleaned.encode()[-_LONGEST_NAME:].decode(errors="ignore")


class Folder:
    """This hands out the names in one folder, whose system may ignore case and accents' forms."""

    def __init__(self) -> None:
        self._last_number: dict[str, int] = {}  # A repeat starts here, so many repeats stay cheap.

    def unused(self, name: str, *, has_suffix: bool) -> str:
        """Return a safe form of a name, with a number added if it has been handed out before."""
        name = safe(name)
        stem, suffix = os.path.splitext(name) if has_suffix else (name, "")
        wanted = loosely(name)
        while loosely(name) in self._last_number:
            self._last_number[wanted] += 1
            name = f"{stem} ({self._last_number[wanted]}){suffix}"
        self._last_number[loosely(name)] = 1
        return name
