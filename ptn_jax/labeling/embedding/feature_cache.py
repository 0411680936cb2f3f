"""The views and thumbnails of pictures, kept between runs by content, up to a size."""

import contextlib
import json
import os
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.errors import InputError, brief
from ptn_jax.system import files
from ptn_jax.system.array_bytes import decode, encode
from ptn_jax.system.messages import warn

_DEFAULT_GIB = 32  # a million images take about 21
_SECONDS_BETWEEN_WRITES = 2
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_MOST_BYTES_IN_A_ROW = 990_000_000  # SQLite takes 10⁹
# A release that computes views differently renames their table, and drops the old one here.
_SCHEMA = """
PRAGMA page_size = 16384;
PRAGMA synchronous = OFF;
DROP TABLE IF EXISTS results_1;
CREATE TABLE IF NOT EXISTS files (location BLOB PRIMARY KEY, stamp, content);
CREATE TABLE IF NOT EXISTS views_1 (key TEXT PRIMARY KEY, facts, thumbnail, views, crc);
"""


class Entry(NamedTuple):
    views: np.ndarray
    thumbnail: bytes
    facts: dict[str, Any]  # how it was read


def _limit_bytes() -> float:
    text = os.environ.get("PTN_CACHE_GIB") or str(_DEFAULT_GIB)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 2**30
    raise InputError(f"PTN_CACHE_GIB must be a number of GiB, not {text!r}.")


class FeatureCache:
    """For use from several threads. If it fails, the work goes on without it."""

    def __init__(self) -> None:
        self._limit = _limit_bytes()
        self._lock = threading.RLock()
        self._new_files: list[tuple] = []
        self._new_views: list[tuple] = []
        self._written_at = time.monotonic()
        self._database: sqlite3.Connection | None = None
        folder = files.cache_folder()
        if folder is None:
            warn("The cache folder can't be written, so features aren't kept. Set PTN_CACHE.")
            return
        self._path = folder / "features.sqlite"
        with self._guarded():
            self._database = sqlite3.connect(self._path, timeout=60, check_same_thread=False)
            self._database.executescript(_SCHEMA)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.Error as error:
                warn(f"Going on without {self._path} ({brief(error)}). PTN_CACHE moves it.")
                self._disconnect()
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                    files.remove(self._path)

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    @contextlib.contextmanager
    def reading_many(self) -> Iterator[None]:
        """Locking the file takes longer than finding a row, so it is done once for them all."""
        with self._lock:
            self._row("BEGIN")
            try:
                yield
            finally:
                self._row("END")

    def _row(self, query: str, *values: Any) -> tuple | None:
        with self._guarded():
            if self._database:
                return self._database.execute(query, values).fetchone()
        return None

    def content_of(self, location: str, stamp: str | None) -> str | None:
        """The hash that a file had when it last had this stamp."""
        query = "SELECT content FROM files WHERE location = ? AND stamp = ?"
        row = self._row(query, os.fsencode(location), stamp)
        return row[0] if row else None

    def find(self, key: str) -> Entry | None:
        row = self._row("SELECT views, thumbnail, facts, crc FROM views_1 WHERE key = ?", key)
        if row is None:
            return None
        views, thumbnail, facts, crc = row
        with contextlib.suppress(TypeError, ValueError):  # a damaged row is made again
            if zlib.crc32(views) == crc:
                return Entry(decode(views), thumbnail, json.loads(facts))
        return None

    def note_file(self, location: str, stamp: str | None, content: str) -> None:
        if stamp is not None:
            with self._lock:
                self._new_files.append((os.fsencode(location), stamp, content))

    def store(self, key: str, entry: Entry) -> None:
        if entry.views.nbytes + len(entry.thumbnail) > _MOST_BYTES_IN_A_ROW:
            return
        views = encode(entry.views)
        row = key, json.dumps(entry.facts), entry.thumbnail, views, zlib.crc32(views)
        with self._lock:
            self._new_views.append(row)
        if time.monotonic() - self._written_at > _SECONDS_BETWEEN_WRITES:
            self.flush()

    def can_spare(self, size: int) -> bool:
        """Whether so many bytes would push out few of the views, which cost more to make again."""
        return size <= self._limit / 8

    def _shrink(self, database: sqlite3.Connection) -> None:
        """Drop the oldest entries. SQLite uses their pages again, so the file stops growing."""

        def used_bytes() -> int:
            pages, free, size = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "freelist_count", "page_size")
            )
            return (pages - free) * size

        oldest = "DELETE FROM {0} WHERE rowid IN (SELECT rowid FROM {0} ORDER BY rowid LIMIT 16)"
        while used_bytes() > self._limit:
            if not sum(database.execute(oldest.format(t)).rowcount for t in ("views_1", "files")):
                break

    def flush(self) -> None:
        with self._guarded():
            new_files, self._new_files = self._new_files, []
            new_views, self._new_views = self._new_views, []
            self._written_at = time.monotonic()
            if self._database and (new_files or new_views):
                with self._database as database:
                    database.executemany("REPLACE INTO files VALUES (?, ?, ?)", new_files)
                    database.executemany("REPLACE INTO views_1 VALUES (?, ?, ?, ?, ?)", new_views)
                    self._shrink(database)

    def close(self) -> None:
        with self._lock:
            self.flush()
            self._disconnect()
