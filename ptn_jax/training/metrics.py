"""This module writes the metrics of training, as `metrics.jsonl` and as TensorBoard events."""

import contextlib
import json
import time
from pathlib import Path

from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.record_writer import RecordWriter
from tensorboardX.summary import scalar

from ptn_jax.system import buckets, files, paths

_LINES = "metrics.jsonl"


def check_metrics_replaceable(workdir: Path) -> None:
    """Raise if the work folder has a `metrics.jsonl` that another program wrote."""
    is_ours = paths.starts_with(
        rb'\{"step": \d+, "(accuracy|kl|gradient_norm)": [^\n]*"learning_rate"'
    )
    paths.check_replaceable(workdir / _LINES, is_ours, "--workdir")


def _steps_up_to(path: Path, last: int) -> str:
    """Return the log's whole lines up to a step. A killed run has logged past its checkpoint."""
    kept = []
    for line in path.read_text(errors="replace").splitlines() if path.exists() else []:
        try:
            if json.loads(line)["step"] <= last:
                kept.append(line + "\n")
        except (ValueError, KeyError, TypeError):
            continue
    return "".join(kept)


class MetricLog:
    """The log writes on the caller's thread, so that a full disk is an error and not a hang."""

    def __init__(self, workdir: Path, start: int) -> None:
        places = workdir / _LINES, workdir / "tensorboard" / f"events.out.tfevents.{time.time_ns()}"
        self._lines, events = map(files.on_this_machine, places)
        self._uploads = (
            {self._lines: places[0], events: places[1]} if buckets.holds(workdir) else {}
        )
        with buckets.local_copy(workdir / _LINES) as earlier:
            files.write_text(self._lines, _steps_up_to(earlier, start))
        with files.writing(events):
            events.parent.mkdir(exist_ok=True)
            self._events = RecordWriter(str(events))
            self._add_event(file_version="brain.Event:2")
            # Tells TensorBoard to forget what an earlier run logged from here on.
            self._add_event(step=start + 1, session_log=SessionLog(status=SessionLog.START))

    def _add_event(self, **fields: object) -> None:
        self._events.write(Event(wall_time=time.time(), **fields).SerializeToString())
        self._events.flush()

    def add(self, step: int, metrics: dict[str, float]) -> None:
        """Append one step's metrics to both files."""
        with files.writing(self._lines):
            with self._lines.open("a") as stream:
                stream.write(json.dumps({"step": step, **metrics}) + "\n")
            for name, value in metrics.items():
                self._add_event(step=step, summary=scalar(name, value))

    def upload(self) -> None:
        """Copy both files to the work folder, if that is in a bucket, which can't append."""
        for local, remote in self._uploads.items():
            buckets.upload(local, remote)

    def close(self) -> None:
        """Close the file of TensorBoard's events, and delete any copies that were for a bucket."""
        with contextlib.suppress(OSError):  # `add` has reported it
            self._events.close()
        for local in self._uploads:
            files.remove(local)
