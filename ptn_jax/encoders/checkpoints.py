"""Orbax checkpoints: `WORKDIR/checkpoints/STEP/` holds `state/` and `checkpoint.json`.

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
    stage: str  # "pretrain", "transfer", or "library" if a user's own loop trained it
    step: int
    steps: int
    config: Config
    architecture: dict[str, Any]
    inputs: dict[str, str]  # the fingerprints of what it was trained on, by flag
    state: dict[str, Any]  # "params", "batch_stats", "momentum" and Adam's "second_moment"
    learnt: Learnt = field(default_factory=Learnt)
    digest: str | None = None  # of all that, once it has been read from the disk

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
    pass


@contextlib.contextmanager
def _plain_name(folder: Path) -> Iterator[Path]:
    """The folder, under a name that no library can take for a pattern, a URL or bad Unicode."""
    folder = folder.resolve()
    if all(re.fullmatch(r"[\w .=,+-]+", part, re.ASCII) for part in folder.parts[1:]):
        yield folder
        return
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch, "checkpoint")
        try:
            link.symlink_to(folder, target_is_directory=True)
        except OSError:  # Windows reserves links for administrators
            link = folder
        yield link


def _orbax() -> Any:
    import jax
    import orbax.checkpoint as ocp  # takes seconds, and many commands need no checkpoint

    # One host saves plain arrays, so it must not wait for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _saved(workdir: Path) -> list[Path]:
    """Newest first."""
    folders = [path for path in (workdir / "checkpoints").glob("*") if path.name.isdecimal()]
    return sorted(folders, key=lambda path: -int(path.name))


def exists(workdir: Path) -> bool:
    return bool(_saved(workdir))


def is_one(folder: Path) -> bool:
    """Return whether this is the folder of a single checkpoint, and not a work folder."""
    return folder.resolve().parent.name == "checkpoints" and folder.resolve().name.isdecimal()


def save(workdir: Path, checkpoint: Checkpoint) -> None:
    record = {**vars(checkpoint), "version": VERSION, "config": flatten(checkpoint.config)}
    record["learnt"] = checkpoint.learnt.record()
    del record["state"], record["digest"], record["config"]["checkpoints_kept"]
    record["digest"] = digest(record, checkpoint.state)
    folder = workdir.absolute() / "checkpoints" / str(checkpoint.step)
    files.remove(folder)  # there only if it was found damaged
    for unfinished in folder.parent.glob(".draft-*"):  # of runs that were killed or had no room
        files.remove(unfinished)
    with files.atomic(folder) as draft:
        draft.mkdir()
        (draft / "checkpoint.json").write_text(json.dumps(record, indent=1))
        try:
            with _plain_name(draft) as place:
                _orbax().save(place / "state", checkpoint.state)
            _load(draft)  # it may replace a good one only if it opens
        except (ValueError, KeyError, FileNotFoundError) as error:  # as Orbax and TensorStore fail
            raise OSError(f"the disk is full or refuses the write ({brief(error)})") from error
    earlier = [path for path in _saved(workdir) if int(path.name) <= checkpoint.step]
    # One at a time, so that a run that is resumed without `checkpoints_kept` keeps as many.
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
    """Return a work folder's last checkpoint, or the one that `place` is. No other stands in."""
    folder, *earlier = [place] if is_one(place) else _saved(place)
    try:
        return _load(folder)
    except _NewerVersionError:
        raise
    except Exception as error:  # as in `latest`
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
        except Exception as error:  # damaged files can raise nearly anything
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
