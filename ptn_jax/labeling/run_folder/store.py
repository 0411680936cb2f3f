"""`review.sqlite`: every decision of a review, in order. Rows are added and never changed."""

import contextlib
import json
import sqlite3
from pathlib import Path

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions.events import Event
from ptn_jax.labeling.run_folder import migration
from ptn_jax.system import files

VERSION = 3
NAME = "review.sqlite"

_APPLICATION_ID = 0x70746E72  # "ptnr"
_TABLE = """CREATE TABLE events (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, event TEXT NOT NULL
)"""
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
{_TABLE};
COMMIT;
"""


class Store:
    def __init__(self, out: Path) -> None:
        self._path = out / NAME

    def _connect(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(self._path, timeout=30))

    def _version(self, database: sqlite3.Connection) -> int:
        """Return the file's version, or 0 if nothing has been written to it."""
        owner, version, pages = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        if pages and owner != _APPLICATION_ID:
            raise InputError(f"{self._path} is not a review's. Move it, or choose another --out.")
        if version > VERSION:
            raise InputError(f"{self._path} was written by a newer ptn-jax. Upgrade to open it.")
        return version

    def _read(self, database: sqlite3.Connection) -> list[Event]:
        version = self._version(database)
        rows = database.execute("SELECT id, event FROM events ORDER BY id") if version else []
        events = [json.loads(event) | {"id": number} for number, event in rows]
        return events if version == VERSION else migration.migrated(events, self._path.parent)

    def migrate(self) -> None:
        """Bring an earlier version's file up to date, in one transaction that keeps its events."""
        if not self._path.exists():
            return
        events = self.events()
        with files.writing(self._path), self._connect() as database, database:
            if self._version(database) in (0, VERSION):
                return
            database.execute("BEGIN")
            database.execute("ALTER TABLE events RENAME TO earlier_events")
            database.execute(_TABLE)
            database.executemany(
                "INSERT INTO events VALUES (:id, "
                "coalesce((SELECT time FROM earlier_events WHERE id = :id), datetime()), :event)",
                [{"id": event.pop("id"), "event": json.dumps(event)} for event in events],
            )
            database.execute(f"PRAGMA user_version = {VERSION}")

    def events(self) -> list[Event]:
        """Return the events in today's form. The file is not changed, so it may be read-only."""
        if not self._path.exists():
            return []
        try:
            with self._connect() as database:
                return self._read(database)
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path} can't be read ({brief(error)}), and has been left as it is. Restore "
                "it from a copy, or choose another --out."
            ) from error

    def append(self, event: Event) -> Event:
        """Store an event, after `migrate`. It is on the disk when this returns."""
        text = json.dumps(event)
        with files.writing(self._path), self._connect() as database:
            if not self._version(database):
                database.executescript(_SCHEMA)
            with database:
                added = database.execute("INSERT INTO events (event) VALUES (?)", (text,))
        return json.loads(text) | {"id": added.lastrowid}
