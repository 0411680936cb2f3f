"""This module keeps the views and thumbnails of pictures between runs, up to a size."""

import contextlib
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from typing import Any

from ptn_jax.errors import InputError, brief
from ptn_jax.system import array_store, files
from ptn_jax.system.array_store import StoredArray
from ptn_jax.system.messages import warn

_DEFAULT_GIB = 32  # A million images take about 21.
_SECONDS_BETWEEN_WRITES = 2
# Earlier releases kept their views in the tables that are dropped, which would fill the limit.
_SCHEMA = """
DROP TABLE IF EXISTS results_1;
DROP TABLE IF EXISTS views_1;
CREATE TABLE IF NOT EXISTS files (location BLOB PRIMARY KEY, stamp, content);
"""


def _limit_bytes() -> float:
    text = os.environ.get("PTN_CACHE_GIB") or str(_DEFAULT_GIB)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 2**30
    raise InputError(f"PTN_CACHE_GIB must be a number of GiB, not {text!r}.")


class FeatureCache:
    """This is the cache, which several threads may use. If it fails, work goes on without it."""

    def __init__(self, *, is_used: bool = True) -> None:
        self._limit = _limit_bytes()
        self._lock = threading.RLock()
        self._new_files: list[tuple] = []
        self._new_entries: list[tuple[str, StoredArray]] = []
        self._written_at = time.monotonic()
        self._database: sqlite3.Connection | None = None
        if not is_used:
            return
        folder = files.cache_folder()
        if folder is None:
            warn("The cache folder can't be written, so features aren't kept. Set PTN_CACHE.")
            return
        self._path = folder / "features.sqlite"
        with self._guarded():
            self._database = array_store.connect(self._path)
            self._database.executescript(_SCHEMA)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Hold the lock, and give the cache up for this run if SQLite fails."""
        with self._lock:
            try:
                yield
            except sqlite3.Error as error:
                warn(f"Going on without {self._path} ({brief(error)}). PTN_CACHE moves it.")
                self._disconnect()
                if array_store.is_damage(error):
                    files.remove(self._path)

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    @contextlib.contextmanager
    def reading_many(self) -> Iterator[None]:
        """Hold one transaction over many lookups, since locking the file takes longer than one."""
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
        """Return the hash that a file had when it last had this stamp, if that is known."""
        query = "SELECT content FROM files WHERE location = ? AND stamp = ?"
        row = self._row(query, os.fsencode(location), stamp)
        return row[0] if row else None

    def find(self, key: str) -> StoredArray | None:
        """Return the entry of a key, if the cache has it."""
        with self._guarded():
            if self._database:
                return array_store.find(self._database, key)
        return None

    def note_file(self, location: str, stamp: str | None, content: str) -> None:
        """Note a file's hash, so that it need not be read again while its stamp is the same."""
        if stamp is not None:
            with self._lock:
                self._new_files.append((os.fsencode(location), stamp, content))

    def store(self, key: str, entry: StoredArray) -> None:
        """Add an entry. Entries are written in batches, every few seconds."""
        with self._lock:
            self._new_entries.append((key, entry))
        if time.monotonic() - self._written_at > _SECONDS_BETWEEN_WRITES:
            self.flush()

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
            if not sum(database.execute(oldest.format(t)).rowcount for t in ("arrays", "files")):
                break

    def flush(self) -> None:
        """Write the entries that are waiting."""
        with self._guarded():
            new_files, self._new_files = self._new_files, []
            new_entries, self._new_entries = self._new_entries, []
            self._written_at = time.monotonic()
            if self._database and (new_files or new_entries):
                with self._database as database:
                    database.executemany("REPLACE INTO files VALUES (?, ?, ?)", new_files)
                    array_store.store(database, new_entries)
                    self._shrink(database)

    def close(self) -> None:
        """Write what is waiting, and close the file."""
        with self._lock:
            self.flush()
            self._disconnect()
