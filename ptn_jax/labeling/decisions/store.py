"""`review.sqlite`: every decision of a review, in order. Rows are added and never changed."""

import contextlib
import json
import sqlite3
from pathlib import Path

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions.events import Event
from ptn_jax.system import files

VERSION = 2
NAME = "review.sqlite"

_APPLICATION_ID = 0x70746E72  # "ptnr"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, event TEXT NOT NULL
);
COMMIT;
"""


class Store:
    def __init__(self, out: Path) -> None:
        self._path = out / NAME

    def _connect(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(self._path, timeout=30))

    def _is_begun(self, database: sqlite3.Connection) -> bool:
        owner, version, pages = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        if pages and owner != _APPLICATION_ID:
            raise InputError(f"{self._path} is not a review's. Move it, or choose another --out.")
        if version > VERSION:
            raise InputError(f"{self._path} was written by a newer ptn-jax. Upgrade to open it.")
        return bool(pages)

    def events(self) -> list[Event]:
        if not self._path.exists():
            return []
        try:
            with self._connect() as database:
                query = "SELECT id, event FROM events ORDER BY id"
                rows = database.execute(query) if self._is_begun(database) else []
                return [json.loads(event) | {"id": number} for number, event in rows]
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path} can't be read ({brief(error)}), and has been left as it is. Restore "
                "it from a copy, or choose another --out."
            ) from error

    def append(self, event: Event) -> Event:
        """It is on the disk when this returns."""
        text = json.dumps(event)
        with files.writing(self._path), self._connect() as database:
            if not self._is_begun(database):
                database.executescript(_SCHEMA)
            with database:
                database.execute(f"PRAGMA user_version = {VERSION}")  # earlier events stay valid
                added = database.execute("INSERT INTO events (event) VALUES (?)", (text,))
        return json.loads(text) | {"id": added.lastrowid}
