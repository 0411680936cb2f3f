"""This module joins the flags of `ptn label` or `ptn review` with what their folder records."""

import collections
import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ptn_jax.data.boxes import Box
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError
from ptn_jax.labeling import encoder_choice, same_pile
from ptn_jax.labeling.decisions.events import replay
from ptn_jax.labeling.embedding import precomputed
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.inputs import class_names, corrections, listing, summary
from ptn_jax.labeling.inputs.detections import box_flags
from ptn_jax.labeling.inputs.labeled_files import Layout
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.run_folder import earlier_labels, label_files, publishing, saved_model
from ptn_jax.labeling.run_folder.contents import Origin, Settings
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system import files
from ptn_jax.system.messages import say

_PLAIN_SETTINGS = ("prior", "transfer", "bands", "pixel_range")  # Each is one flag's value.


class Flags(NamedTuple):
    """These are the flags that the two commands share. None means that one was not given."""

    out: Path
    labeled: Sequence[Path] = ()
    piles: Sequence[Path] = ()
    layout: Layout = Layout()
    features: Path | None = None
    settings: Settings = Settings()
    changes_settings: bool = False
    is_dry_run: bool = False


class LabellingJob(NamedTuple):
    """This is a run whose inputs are listed and whose encoder is open, ready to be embedded."""

    record: RunRecord
    settings: Settings
    inputs: Inputs
    encoder: Encoder
    ready: ReadyViews | None

    @property
    def rendering(self) -> Rendering:
        """Return how the images' bands and depths are to be shown."""
        return Rendering.from_record(self.settings._asdict() | {"pile_ranges": {}})


def _as_flag(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no{name}"
    if isinstance(value, dict):
        value = [f"{key}={share}" for key, share in value.items()]
    return f"--{name}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"


def _inherited(flags: Flags, record: RunRecord) -> Settings:
    """Return the flags' settings, with the record's for those that were not given."""
    if flags.changes_settings:
        return flags.settings
    settings, recorded = flags.settings, record.settings()
    for name in _PLAIN_SETTINGS:
        given, earlier = getattr(settings, name), getattr(recorded, name)
        if given is None and earlier:
            say(f"The run in {flags.out} keeps its {_as_flag(name, earlier)}.")
            settings = settings._replace(**{name: earlier})
        elif earlier and json.loads(json.dumps(given)) != earlier and record.delivered():
            raise encoder_choice.contradiction(
                flags.out, _as_flag(name, earlier), _as_flag(name, given)
            )
    if settings.descriptions is None and recorded.descriptions:
        say(f"The run in {flags.out} keeps its --classes.")
        settings = settings._replace(descriptions=recorded.descriptions)
    for name in ("boxes", "min_box_confidence"):  # These choose the pile, so they may change.
        if getattr(settings, name) is None and (earlier := getattr(recorded, name)):
            say(f"The run in {flags.out} keeps its {_as_flag(name, earlier)}.")
            settings = settings._replace(**{name: earlier})
    return settings


def _last_run(record: RunRecord) -> listing.LastRun:
    """Return what the listing needs to know of the folder, to make sense of a corrected copy."""
    delivered = record.delivered()
    origin = delivered.origin if delivered else Origin()

    def history(table: Path) -> corrections.History:
        source = record if delivered else RunRecord(table.parent)
        decisions = replay(source.events())
        return corrections.History(
            present={item.name: corrections.Written(*item[1:4]) for item in source.items()},
            earlier=(
                (item.path, corrections.Written(*item[1:4]))
                for item in earlier_labels.read(source.out)
            ),
            former_names={*decisions.former_names, *decisions.names.values(), *decisions.given},
        )

    def boxes() -> dict[str, list[Box]]:
        by_path = collections.defaultdict(list)
        for item in record.items():
            if item.box:
                by_path[item.path].append(item.box)
        return by_path

    return listing.LastRun(
        pile=Path(origin.pile) if origin.pile else None,
        labeled=[*map(Path, origin.labeled)],
        layout=Layout(*origin.layout),
        history=history,
        boxes=boxes,
    )


def _refuse_forgotten_pile(record: RunRecord, inputs: Inputs) -> None:
    """Refuse to replace a pile's labels by a few examples', as a forgotten --unlabeled would."""
    if not (inputs.is_audit and (delivered := record.delivered())):
        return
    names = {picture.path for picture in inputs.pile.pictures}
    # A file that has moved to another class folder is still the same file.
    names |= {name.rpartition("/")[2] for name in names}
    earlier = [item.path for item in record.items()]
    missing = sum(names.isdisjoint([path, path.rpartition("/")[2]]) for path in earlier)
    if missing > (0 if delivered.suspects is None else len(earlier) / 2):
        raise InputError(
            f"--out={record.out} has the labels of {missing:,} images that --labeled lacks. Give "
            "their pile as --unlabeled, or choose another --out to check --labeled itself. To "
            f"correct labels, give an edited copy of {record.out / label_files.CSV} as --labeled."
        )


@dataclasses.dataclass(frozen=True)
class ListedRun:
    """This is a run whose inputs are listed. Nothing has been downloaded, embedded or written."""

    flags: Flags
    record: RunRecord
    settings: Settings
    inputs: Inputs

    def with_encoder(self) -> LabellingJob:
        """Return the job, with the encoder that the flags, the record or the pile's size decide."""
        ready = precomputed.read(self.flags.features) if self.flags.features else None
        encoder = encoder_choice.choose(
            self.settings, self.inputs, ready, self.record, may_change=self.flags.changes_settings
        )
        settings = self.settings._replace(
            encoder=encoder.source,
            weights=saved_model.weights_hash(encoder),
            image_size=encoder.image_size,
        )
        return LabellingJob(self.record, settings, self.inputs, encoder, ready)


def listed(flags: Flags) -> ListedRun:
    """List the inputs, print what they are, and refuse all that can be before an encoder opens."""
    if not flags.is_dry_run:
        publishing.catch_up(flags.out)
    record = RunRecord(flags.out)
    settings = _inherited(flags, record)
    boxes = box_flags(settings.boxes, settings.min_box_confidence)
    settings = settings._replace(boxes=boxes and os.path.abspath(boxes.path))
    inputs = listing.of(flags.labeled, flags.piles, flags.layout, _last_run(record), boxes)
    if settings.descriptions:
        descriptions = class_names.joined(settings.descriptions, inputs.example_classes)
        inputs = inputs._replace(descriptions=descriptions)
    summary.of_inputs(inputs)
    _refuse_forgotten_pile(record, inputs)
    same_pile.check(record, inputs)
    publishing.check_replaceable(record)
    return ListedRun(flags, record, settings, inputs)


@contextlib.contextmanager
def started(job: LabellingJob) -> Iterator[FeatureCache]:
    """Lock the job's folder, bring its record up to date, and yield the open cache."""
    record = job.record
    with files.exclusive(record.out, record.out / publishing.LOCK):
        record.migrate()
        if not record.delivered():
            record.note_settings(job.settings)
        with contextlib.closing(FeatureCache()) as cache:
            yield cache
