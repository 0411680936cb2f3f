"""This module keeps finished pieces of work, each under a hash of all that it depends on.

This one mechanism resumes embedding and evaluation, shares them between hosts, and caches them.
"""

import collections
import contextlib
import functools
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ptn_jax.system import array_store, files, hosts, paths
from ptn_jax.system.array_store import ENCODERS_REVISION, METHODS_REVISION, StoredArray
from ptn_jax.system.messages import progress, warn
from ptn_jax.system.prefetch import ahead

_REVISIONS = f"{ENCODERS_REVISION}.{METHODS_REVISION} "  # Every key starts with them.

is_journal = paths.starts_with(b"SQLite format 3.*CREATE TABLE (arrays|results_)")


def _deal(places: list[int], batches: list[int]) -> list[list[int]]:
    """Return this host's places in each round, when each host takes a batch of its own size."""
    before, size = sum(batches[: jax.process_index()]), batches[jax.process_index()]
    starts = range(before, len(places) + before, sum(batches))
    return [places[start : start + size] for start in starts]


class Journal:
    """A journal is an SQLite file of arrays by key. With no path it keeps nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.computed: collections.Counter[str] = collections.Counter()  # pieces, by title

    def _transact(self, action: Callable[[sqlite3.Connection], Any]) -> Any:
        if self.path is None:
            return None
        with files.writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                return self._attempt(self.path, action)
            except sqlite3.Error as error:
                if not array_store.is_damage(error):
                    raise
                warn(f"{self.path} is damaged, so the work that it held is done again.")
                self.path.unlink()
                return self._attempt(self.path, action)

    @staticmethod
    def _attempt(path: Path, action: Callable[[sqlite3.Connection], Any]) -> Any:
        with contextlib.closing(array_store.connect(path)) as database, database:
            database.execute("BEGIN")
            return action(database)

    def find(self, keys: Sequence[str]) -> dict[str, np.ndarray]:
        """Return the results that are stored for any of these keys."""

        def select(database: sqlite3.Connection) -> dict[str, np.ndarray]:
            entries = ((key, array_store.find(database, _REVISIONS + key)) for key in keys)
            return {key: entry.array for key, entry in entries if entry}

        return self._transact(select) or {}

    def store(self, results: dict[str, np.ndarray]) -> None:
        """Store some results, in one transaction."""
        entries = [(_REVISIONS + key, StoredArray(array)) for key, array in results.items()]
        self._transact(lambda database: array_store.store(database, entries))

    def complete(
        self,
        keys: Sequence[str],
        load: Callable[[list[int]], Any],
        compute: Callable[[Any], Sequence[np.ndarray | None]],
        batch: int,
        title: str,
        unit: str,
    ) -> dict[str, np.ndarray]:
        """Return the result for each key, and share the missing ones out among the hosts.

        This host takes `batch` at a time. `load` gets their places in `keys` and runs ahead in a
        thread. `compute` gets what it returns, and gives an array for each place, or None where
        there is no result.
        """
        results = hosts.on_lead(lambda: self.find(keys))
        missing = list({key: i for i, key in enumerate(keys) if key not in results}.values())
        mine = _deal(missing, hosts.gather(lambda: batch))
        loaded = ahead(load, filter(None, mine))

        def work(places: list[int]) -> dict[str, np.ndarray]:
            pairs = zip(places, compute(next(loaded)) if places else [], strict=True)
            return {keys[place]: result for place, result in pairs if result is not None}

        with progress(title, len(results) + len(missing), unit, len(results)) as bar:
            for places in mine:
                parts = hosts.gather(functools.partial(work, places))
                new = {key: result for part in parts for key, result in part.items()}
                hosts.on_lead(functools.partial(self.store, new))
                results |= new
                self.computed[title] += len(new)
                bar.update(len(new))
        return results


@contextlib.contextmanager
def journal_for(out: Path, is_ours: paths.Recogniser) -> Iterator[Journal]:
    """Reserve an output file, with a journal beside it that lasts until the file is written."""
    hosts.on_lead(lambda: paths.check_replaceable(out, is_ours))
    partial, lock = files.companion(out, "", ".partial"), files.companion(out, ".", ".lock")
    hosts.on_lead(lambda: paths.check_replaceable(partial, is_journal))
    with hosts.occupy(out, lock):
        try:
            yield Journal(partial)
            hosts.on_lead(lambda: files.remove(partial))
        finally:
            if hosts.is_lead():
                files.remove(lock)
