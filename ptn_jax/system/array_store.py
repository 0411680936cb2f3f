"""This module keeps arrays in an SQLite file, for the journal and for the cache of views.

One rule decides whether an entry is stale: its key is a hash of everything that it depends on,
including one of the two revisions below. A stale entry is therefore never asked for.
"""

import ast
import contextlib
import functools
import json
import sqlite3
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# A release raises the first if an encoder computes anything differently, and the second if
# training or a method does.
ENCODERS_REVISION, METHODS_REVISION = 1, 1

_SCHEMA = """
PRAGMA page_size = 16384;
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS arrays (key TEXT PRIMARY KEY, array, crc, attachment, facts);
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StoredArray(NamedTuple):
    """This is an array, with any bytes and JSON values that belong to it."""

    array: np.ndarray
    attachment: bytes = b""
    facts: Any = None


# np.save and np.load take longer than a small episode does, so a layout is worked out once.
@functools.cache
def _header(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    return repr((np.lib.format.dtype_to_descr(dtype), shape)).encode() + b"\n"


@functools.cache
def _layout(header: bytes) -> tuple[np.dtype, tuple[int, ...]]:
    dtype, shape = ast.literal_eval(header.decode())
    return np.lib.format.descr_to_dtype(dtype), shape


def connect(path: Path) -> sqlite3.Connection:
    """Open a store. A power cut can damage it, which costs only the work that it held."""
    database = sqlite3.connect(path, timeout=60, check_same_thread=False)
    try:
        database.executescript(_SCHEMA)
    except sqlite3.Error:
        database.close()
        raise
    return database


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether an error means that the file is beyond use, and not just full or locked."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def find(database: sqlite3.Connection, key: str) -> StoredArray | None:
    """Return the entry of a key, or None if there is none or it is damaged."""
    query = "SELECT array, crc, attachment, facts FROM arrays WHERE key = ?"
    for encoded, crc, attachment, facts in database.execute(query, (key,)).fetchall():
        with contextlib.suppress(TypeError, ValueError):
            if zlib.crc32(encoded) == crc:
                end = encoded.index(b"\n")
                dtype, shape = _layout(encoded[:end])
                array = np.frombuffer(encoded, dtype, offset=end + 1).reshape(shape)
                return StoredArray(array, attachment, facts and json.loads(facts))
    return None


def store(database: sqlite3.Connection, entries: Iterable[tuple[str, StoredArray]]) -> None:
    """Add entries, inside the caller's transaction."""

    def row(key: str, entry: StoredArray) -> tuple:
        encoded = _header(entry.array.dtype, entry.array.shape) + entry.array.tobytes()
        facts = None if entry.facts is None else json.dumps(entry.facts)
        return key, encoded, zlib.crc32(encoded), entry.attachment, facts

    rows = (row(key, entry) for key, entry in entries)
    database.executemany("REPLACE INTO arrays VALUES (?, ?, ?, ?, ?)", rows)
