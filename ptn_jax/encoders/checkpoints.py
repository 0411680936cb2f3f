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

from ptn_jax.config import Config, flatten, override, settings_of
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.errors import InputError, brief
from ptn_jax.system import buckets, files
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import warn

VERSION = 3
_RECORD, _DRAFT = "checkpoint.json", ".draft-"

# Each stage's result depends on these sections of the config, and on the network's.
SECTIONS_OF = {"pretrain": ("seed", "augment", "pretrain"), "transfer": ("seed", "transfer")}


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
        settings = settings_of(self.config, *SECTIONS_OF.get(self.stage, ()))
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


def _draft_of(folder: Path) -> Path:
    """Return a checkpoint's draft. In a bucket, that is a mark beside the unfinished folder."""
    return folder.with_name(_DRAFT + folder.name)


@contextlib.contextmanager
def _marked_unfinished(folder: Path) -> Iterator[None]:
    """Keep a folder in a bucket from counting as a checkpoint, unless the block ends well."""
    files.write_text(_draft_of(folder), "This checkpoint is being written or deleted.\n")
    yield
    files.remove(_draft_of(folder))


def _saved(workdir: Path) -> list[Path]:
    """Return the folders of a run's checkpoints, the newest first."""
    entries = buckets.glob(workdir, "checkpoints/*")
    folders = [path for path in entries if path.name.isdecimal()]
    if buckets.holds(workdir):
        folders = [folder for folder in folders if _draft_of(folder) not in entries]
    return sorted(folders, key=lambda path: -int(path.name))


def exists(workdir: Path) -> bool:
    """Return whether a work folder holds any checkpoint."""
    return bool(_saved(workdir))


def is_one(folder: Path) -> bool:
    """Return whether this is the folder of a single checkpoint, and not a work folder."""
    folder = folder if buckets.holds(folder) else folder.resolve()
    return folder.parent.name == "checkpoints" and folder.name.isdecimal()


def _delete(folder: Path) -> None:
    """Delete a checkpoint, so that a kill leaves no half of it that looks like one."""
    if buckets.holds(folder):
        with _marked_unfinished(folder):
            files.remove(folder)
    else:
        files.remove(trash := folder.with_name(".trash"))
        files.remove(folder.rename(trash))


def _write(folder: Path, record: dict[str, Any], state: dict[str, Any]) -> None:
    """Write one checkpoint, or raise if it can't be read back."""
    files.remove(folder)  # This step exists already only if it is damaged.
    with files.atomic(folder) as draft:
        draft.mkdir()
        (draft / _RECORD).write_text(json.dumps(record, indent=1))
        try:
            with _plain_name(draft) as place:
                _orbax().save(place / "state", state)
            _load(draft)  # It may replace a good checkpoint only if it opens.
        except (ValueError, KeyError, FileNotFoundError) as error:  # Orbax fails with these.
            raise OSError(f"the disk is full or refuses the write ({brief(error)})") from error


def save(workdir: Path, checkpoint: Checkpoint) -> None:
    """Write a checkpoint, read it back, and only then delete an old one."""
    record = {**vars(checkpoint), "version": VERSION, "config": flatten(checkpoint.config)}
    record["learnt"] = checkpoint.learnt.record()
    del record["state"], record["digest"]
    del record["config"]["checkpoints_kept"], record["config"]["pixel_cache"]
    record["digest"] = digest(record, checkpoint.state)
    folder = workdir / "checkpoints" / str(checkpoint.step)
    for draft in buckets.glob(folder.parent, f"{_DRAFT}[0-9]*"):  # Killed saves leave these.
        if buckets.holds(draft):
            files.remove(draft.with_name(draft.name.removeprefix(_DRAFT)))
        files.remove(draft)
    if buckets.holds(folder):
        with _marked_unfinished(folder):
            _write(folder, record, checkpoint.state)
            named(folder)  # The upload is read back too.
    else:
        _write(folder, record, checkpoint.state)
    earlier = [path for path in _saved(workdir) if int(path.name) <= checkpoint.step]
    # Each save deletes one at most, so resuming with a lower `checkpoints_kept` loses no others.
    for old in earlier[checkpoint.config.checkpoints_kept :][-1:]:
        _delete(old)


def _as_version_3(record: dict[str, Any]) -> dict[str, Any]:
    """Return an earlier checkpoint's record, with the little that it knows of its training data.

    Its transfer shared pre-training's augmentation, and dropped an epoch's last, partial batch.
    """
    data, learnt = record["inputs"].get("--data"), Learnt()
    config = flatten(override(Config(), record["config"]))
    config |= {f"transfer.{name}": config[name] for name in config if name.startswith("augment.")}
    config["transfer.keep_last_batch"] = False
    if record["stage"] == "pretrain":
        is_fused = config["pretrain.fuse_validation"]
        learnt = Learnt(labelled_fingerprint=data, fused_validation=is_fused)
    elif record["stage"] == "transfer":
        learnt = Learnt(transfer_fingerprint=data)
    return record | {"learnt": learnt.record(), "config": config}


def _record(folder: Path) -> dict[str, Any]:
    with buckets.local_copy(folder / _RECORD) as file:
        if not file.exists():
            raise FileNotFoundError(f"it has no {_RECORD}")
        return json.loads(file.read_text())


def _load(folder: Path) -> Checkpoint:
    """Return the checkpoint in a folder, or raise if it does not match its saved hash."""
    import jax

    record = _record(folder)
    if record["version"] > VERSION:
        raise _NewerVersionError(f"{folder} was written by a newer ptn-jax. Upgrade to open it.")
    with buckets.local_copy(folder) as copy, _plain_name(copy) as place:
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
            record = _record(folder)
            record = _as_version_3(record) if record["version"] < 3 else record
            return override(Config(), record["config"]), record["architecture"], record["inputs"]
    return None


def named(place: Path) -> Checkpoint:
    """Return the checkpoint that `place` is, or a work folder's last.

    A damaged one is an error, because an earlier one would silently give other features.
    """
    folder, *earlier = [place] if is_one(place) else _saved(place)
    try:
        return _load(folder)
    except (_NewerVersionError, buckets.BucketError):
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
        except (_NewerVersionError, buckets.BucketError):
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
