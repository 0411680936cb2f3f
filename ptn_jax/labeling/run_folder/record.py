"""`review.sqlite` is the one record of a run: its settings, its decisions and its delivered labels.

Each change is one transaction. The folder's other files are derived from it, by `publishing`.
"""

import contextlib
import functools
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ptn_jax.data.boxes import Box
from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions.events import Event
from ptn_jax.labeling.run_folder import migration
from ptn_jax.labeling.run_folder.contents import Delivered, LabelledItem, Origin, Settings
from ptn_jax.system import files

VERSION = 3
NAME = "review.sqlite"

_APPLICATION_ID = 0x70746E72  # It spells "ptnr".
_SCHEMA = (
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY, time TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, event TEXT NOT NULL
    )""",
    "CREATE TABLE run (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE items (place INTEGER PRIMARY KEY, item TEXT NOT NULL, probabilities BLOB)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


def _set(database: sqlite3.Connection, **values: Any) -> None:
    rows = [(name, json.dumps(value)) for name, value in values.items()]
    database.executemany("REPLACE INTO run VALUES (?, ?)", rows)


def _set_labels(
    database: sqlite3.Connection, delivered: Delivered, items: Iterable[LabelledItem]
) -> None:
    _set(database, delivered=delivered._asdict() | {"origin": delivered.origin._asdict()})
    database.execute("DELETE FROM items")
    # As JSON, since a file's name need not be the valid Unicode that SQLite's text must be.
    rows = ((json.dumps(item._replace(probabilities=None)), item.probabilities) for item in items)  # type: ignore[arg-type]
    database.executemany("INSERT INTO items (item, probabilities) VALUES (?, ?)", rows)


class RunRecord:
    """This reads and changes the record in a folder.

    Reading never changes the folder: one of an earlier release is converted in memory. The first
    change converts it on the disk.
    """

    def __init__(self, out: Path) -> None:
        self.out, self._path = out, out / NAME

    def _connect(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(self._path, timeout=60))

    def _version(self, database: sqlite3.Connection) -> int:
        """Return the file's version, or 0 if nothing has been written to it."""
        owner, version, tables = (
            database.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and owner != _APPLICATION_ID:
            raise InputError(f"{self._path} is not a review's. Move it, or choose another --out.")
        if version > VERSION:
            raise InputError(f"{self._path} was written by a newer ptn-jax. Upgrade to open it.")
        return version

    def _create(self, database: sqlite3.Connection) -> None:
        """Make today's tables, and fill them with all that an earlier release left behind."""
        rows = []
        if self._version(database):
            rows = database.execute("SELECT id, time, event FROM events ORDER BY id").fetchall()
            database.execute("ALTER TABLE events RENAME TO earlier_events")
        for statement in _SCHEMA:
            database.execute(statement)
        times = {number: time for number, time, _ in rows}
        events = [json.loads(event) | {"id": number} for number, _, event in rows]
        for event in migration.events(events, self.out):
            number = event.pop("id")
            database.execute(
                "INSERT INTO events VALUES (?, coalesce(?, datetime()), ?)",
                (number, times.get(number), json.dumps(event)),
            )
        _set(database, settings=migration.settings(self.out, has_review=bool(rows))._asdict())
        if labels := migration.labels(self.out):
            _set_labels(database, *labels)

    @functools.cached_property
    def _converted(self) -> sqlite3.Connection:
        database = sqlite3.connect(":memory:", check_same_thread=False)
        if self._path.exists():
            with self._connect() as on_disk:
                on_disk.backup(database)
        with database:
            self._create(database)
        return database

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._path.exists():
                with self._connect() as database:
                    if self._version(database) == VERSION:
                        yield database
                        return
            yield self._converted
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path} can't be read ({brief(error)}), and has been left as it is. Restore "
                "it from a copy, or choose another --out."
            ) from error

    @contextlib.contextmanager
    def _changing(self) -> Iterator[sqlite3.Connection]:
        """Yield a transaction, which is on the disk once the block ends."""
        with files.writing(self._path), self._connect() as database, database:
            database.execute("BEGIN IMMEDIATE")
            if self._version(database) < VERSION:
                migration.keep_labels_for_copies(self.out)
                self._create(database)
            yield database

    def migrate(self) -> None:
        """Bring the folder up to today's version, in one transaction."""
        with self._changing():
            self.__dict__.pop("_converted", None)

    def is_on_disk(self) -> bool:
        """Return whether the folder has a record of today's version."""
        if not self._path.exists():
            return False
        with contextlib.suppress(sqlite3.Error), self._connect() as database:
            return self._version(database) == VERSION
        return False

    def _get(self, name: str) -> Any:
        with self._reading() as database:
            row = database.execute("SELECT value FROM run WHERE name = ?", (name,)).fetchone()
            return json.loads(row[0]) if row else None

    def events(self) -> list[Event]:
        """Return the log of decisions, in order."""
        with self._reading() as database:
            rows = database.execute("SELECT id, event FROM events ORDER BY id")
            return [json.loads(event) | {"id": number} for number, event in rows]

    def append(self, event: Event) -> Event:
        """Store an event for good, and return it with its id."""
        text = json.dumps(event)
        with self._changing() as database:
            added = database.execute("INSERT INTO events (event) VALUES (?)", (text,))
        return json.loads(text) | {"id": added.lastrowid}

    def settings(self) -> Settings:
        """Return the settings of the delivered labels, or else those of the last start."""
        return Settings(**self._get("settings"))

    def note_settings(self, settings: Settings) -> None:
        """Store the settings of a first run, so that it keeps them if it is stopped."""
        with self._changing() as database:
            _set(database, settings=settings._asdict())

    def delivered(self) -> Delivered | None:
        """Return what was last delivered, or None if the run has written no labels yet."""
        fields = self._get("delivered")
        return fields and Delivered(**fields | {"origin": Origin(**fields["origin"])})

    def items(self, *, with_probabilities: bool = False) -> Iterator[LabelledItem]:
        """Yield the rows of the delivered labels, in order."""
        column = "probabilities" if with_probabilities else "x''"
        with self._reading() as database:
            for item, values in database.execute(
                f"SELECT item, {column} FROM items ORDER BY place"
            ):
                *fields, box = json.loads(item)
                yield LabelledItem(*fields)._replace(probabilities=values, box=box and Box(*box))

    def deliver(
        self,
        settings: Settings,
        delivered: Delivered,
        items: Iterable[LabelledItem],
        *,
        waiting_model: str,
        replaced_files: dict[str, str],
    ) -> None:
        """Replace the labels, and note that the derived files have yet to follow."""
        with self._changing() as database:
            _set_labels(database, delivered, items)
            _set(database, settings=settings._asdict())
            _set(database, waiting_model=waiting_model, file_hashes=replaced_files)

    def waiting_model(self) -> str | None:
        """Return the name of the model's file, if the derived files are behind the record."""
        return self._get("waiting_model")

    def file_hashes(self) -> dict[str, str]:
        """Return the hash of each derived file as it was last known to be unedited, by name."""
        return self._get("file_hashes") or {}

    def note_published(self, file_hashes: dict[str, str]) -> None:
        """Note that the derived files are those of the record."""
        with self._changing() as database:
            _set(database, waiting_model=None, file_hashes=file_hashes)
