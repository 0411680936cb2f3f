"""This module saves and opens Orbax checkpoints.

The folder `WORKDIR/checkpoints/STEP/` holds `state/` and `checkpoint.json`.

Orbax's CheckpointManager would not make this shorter. It rotates a step away without reading the
new one back, and counts a damaged step among those that it keeps, so both would still be ours.
"""

import contextlib
import json
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.config import Config, flatten, override
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.errors import InputError, brief
from ptn_jax.system import files
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import warn

VERSION = 3


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint holds a run's state at one step, with all that is needed to resume it."""

    stage: str  # "pretrain", "transfer", or "library" if a user's own loop trained it
    step: int
    steps: int
    config: Config
    architecture: dict[str, Any]
    inputs: dict[str, str]  # the fingerprints of what it was trained on, by flag
    state: dict[str, Any]  # "params", "batch_stats", "momentum" and Adam's "second_moment"
    learnt: Learnt = field(default_factory=Learnt)
    digest: str | None = None  # It hashes the fields above, and is set only by loading.

    @property
    def weights(self) -> tuple[Any, Any]:
        """Return the encoder's parameters and batch statistics."""
        return self.state["params"]["encoder"], self.state["batch_stats"]

    def encoder(self) -> Encoder:
        """Return the encoder. A user's own network still lacks its module."""
        params, batch_stats = self.weights
        # The config also holds the settings of stages that have not run.
        ran = () if self.stage == "library" else ("seed", "augment.", f"{self.stage}.")
        settings = {name: v for name, v in flatten(self.config).items() if name.startswith(ran)}
        facts = {"stage": self.stage, "step": self.step, "steps": self.steps, "digest": self.digest}
        variables = {"params": params, "batch_stats": batch_stats}
        return Encoder(
            self.architecture,
            variables,
            self.config,
            checkpoint=facts | {"settings": settings},
            learnt=self.learnt,
            trained_program=self.inputs.get("--network"),
        )


class _NewerVersionError(InputError):
    """A later release wrote the checkpoint, so it must not be taken for a damaged one."""

    pass


@contextlib.contextmanager
def _plain_name(folder: Path) -> Iterator[Path]:
    """Yield a path to the folder that no library can take for a pattern, a URL or bad Unicode."""
    folder = folder.resolve()
    if all(re.fullmatch(r"[\w .=,+-]+", part, re.ASCII) for part in folder.parts[1:]):
        yield folder
        return
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch, "checkpoint")
        try:
            link.symlink_to(folder, target_is_directory=True)
        except OSError:  # Windows reserves links for administrators.
            link = folder
        yield link


def _orbax() -> Any:
    """Return an Orbax checkpointer that works on this host alone."""
    import jax
    import orbax.checkpoint as ocp  # It is slow to import, and many commands don't need it.

    # One host saves plain arrays, so it must not wait for the others.
    this_host = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=this_host, active_processes={this_host})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _saved(workdir: Path) -> list[Path]:
    """Return the folders of a run's checkpoints, the newest first."""
    folders = [path for path in (workdir / "checkpoints").glob("*") if path.name.isdecimal()]
    return sorted(folders, key=lambda path: -int(path.name))


def exists(workdir: Path) -> bool:
    """Return whether a work folder holds any checkpoint."""
    return bool(_saved(workdir))


def is_one(folder: Path) -> bool:
    """Return whether this is the folder of a single checkpoint, and not a work folder."""
    return folder.resolve().parent.name == "checkpoints" and folder.resolve().name.isdecimal()


def save(workdir: Path, checkpoint: Checkpoint) -> None:
    """Write a checkpoint, read it back, and only then delete an old one."""
    record = {**vars(checkpoint), "version": VERSION, "config": flatten(checkpoint.config)}
    record["learnt"] = checkpoint.learnt.record()
    del record["state"], record["digest"], record["config"]["checkpoints_kept"]
    record["digest"] = digest(record, checkpoint.state)
    folder = workdir.absolute() / "checkpoints" / str(checkpoint.step)
    files.remove(folder)  # This step exists already only if it is damaged.
    for unfinished in folder.parent.glob(".draft-*"):  # Killed or failed saves leave these.
        files.remove(unfinished)
    with files.atomic(folder) as draft:
        draft.mkdir()
        (draft / "checkpoint.json").write_text(json.dumps(record, indent=1))
        try:
            with _plain_name(draft) as place:
                _orbax().save(place / "state", checkpoint.state)
            _load(draft)  # It may replace a good checkpoint only if it opens.
        except (ValueError, KeyError, FileNotFoundError) as error:  # Orbax fails with these.
            raise OSError(f"the disk is full or refuses the write ({brief(error)})") from error
    earlier = [path for path in _saved(workdir) if int(path.name) <= checkpoint.step]
    # Each save deletes one at most, so resuming with a lower `checkpoints_kept` loses no others.
    for old in earlier[checkpoint.config.checkpoints_kept :][-1:]:
        # Renamed first, so that a kill leaves no half-deleted checkpoint.
        files.remove(trash := old.with_name(".trash"))
        files.remove(old.rename(trash))


def _as_version_3(record: dict[str, Any]) -> dict[str, Any]:
    """Return an earlier checkpoint's record, with the little that it knows of its training data."""
    data, learnt = record["inputs"].get("--data"), Learnt()
    if record["stage"] == "pretrain":
        is_fused = record["config"]["pretrain.fuse_validation"]
        learnt = Learnt(labelled_fingerprint=data, fused_validation=is_fused)
    elif record["stage"] == "transfer":
        learnt = Learnt(transfer_fingerprint=data)
    return record | {"learnt": learnt.record()}


def _load(folder: Path) -> Checkpoint:
    """Return the checkpoint in a folder, or raise if it does not match its saved hash."""
    import jax

    record = json.loads((folder / "checkpoint.json").read_text())
    if record["version"] > VERSION:
        raise _NewerVersionError(f"{folder} was written by a newer ptn-jax. Upgrade to open it.")
    with _plain_name(folder) as place:
        state = jax.tree.map(np.asarray, _orbax().restore(place / "state"))
    if (saved_digest := record.pop("digest")) != digest(record, state):
        raise ValueError("its content is not what was saved")
    if record.pop("version") < 3:
        record = _as_version_3(record)
    record["config"] = override(Config(), record["config"])
    record["learnt"] = Learnt.from_record(record["learnt"])
    return Checkpoint(**record, state=state, digest=saved_digest)


def recorded(workdir: Path) -> tuple[Config, dict[str, Any], dict[str, str]] | None:
    """Return the config, architecture and inputs of a folder's run, without reading its weights."""
    for folder in _saved(workdir):
        with contextlib.suppress(OSError, ValueError, KeyError):  # `latest` reports the damage.
            record = json.loads((folder / "checkpoint.json").read_text())
            return override(Config(), record["config"]), record["architecture"], record["inputs"]
    return None


def named(place: Path) -> Checkpoint:
    """Return the checkpoint that `place` is, or a work folder's last.

    A damaged one is an error, because an earlier one would silently give other features.
    """
    folder, *earlier = [place] if is_one(place) else _saved(place)
    try:
        return _load(folder)
    except _NewerVersionError:
        raise
    except Exception as error:  # Damaged files can raise nearly anything.
        other = f" To use an earlier step, give --encoder={earlier[0]}." if earlier else ""
        raise InputError(
            f"{folder} is damaged ({brief(error)}). Restore it from a copy, or run the command "
            f"that trained it again.{other}"
        ) from error


def latest(workdir: Path) -> Checkpoint | None:
    """Return the newest checkpoint that is whole, to resume from, or None if nothing was saved."""
    damaged = []
    for folder in _saved(workdir):
        try:
            checkpoint = _load(folder)
        except _NewerVersionError:
            raise
        except Exception as error:  # Damaged files can raise nearly anything.
            damaged.append(f"{folder} is damaged ({brief(error)}).")
            continue
        for problem in damaged:
            warn(f"{problem} Falling back on step {checkpoint.step}.")
        return checkpoint
    if damaged:
        raise InputError(
            f"{workdir} has no usable ptn-jax checkpoint: {damaged[0]} "
            "Restore it from a copy, or train in a new work folder."
        )
    return None
