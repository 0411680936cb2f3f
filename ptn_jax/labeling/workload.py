"""A pile and its examples, from the flags that name them to a solver for their views."""

import collections
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.data.collection import number_classes
from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError
from ptn_jax.labeling import examples as example_files
from ptn_jax.labeling import inference, pictures
from ptn_jax.labeling.feature_cache import FeatureCache
from ptn_jax.labeling.features import Embedded, ViewTable
from ptn_jax.labeling.pictures import Listing, Picture, Remark, as_collection
from ptn_jax.labeling.ready_views import ReadyViews
from ptn_jax.system.messages import say, warn

_REMARKS_SHOWN = 10


class Inputs(NamedTuple):
    labeled: Path | None
    unlabeled: Path
    examples: Listing
    pile: Listing
    ready: ReadyViews | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        return number_classes(picture.label for picture in self.examples.pictures)[1]


def list_inputs(labeled: Path | None, unlabeled: Path, layout: example_files.Layout) -> Inputs:
    examples = example_files.read(labeled, unlabeled, layout) if labeled else Listing([], [])
    inputs = Inputs(labeled, unlabeled, examples, pictures.pile("--unlabeled", unlabeled))
    inference.check_size(len(examples.pictures) + len(inputs.pile.pictures), len(inputs.classes))
    return inputs


def warn_of_skipped(skipped: list[Remark], rest: Path | None = None) -> None:
    """Of them all, unless there is a page that lists the rest."""
    for name, reason in skipped[:_REMARKS_SHOWN] if rest else skipped:
        warn(f"Skipped {name}: {reason}.")
    if rest and len(skipped) > _REMARKS_SHOWN:
        warn(f"Skipped {len(skipped) - _REMARKS_SHOWN:,} more; see {rest}.")


def warn_of_notes(notes: list[Remark]) -> None:
    names = collections.defaultdict(list)
    for name, note in notes:
        names[note].append(name)
    for note, own in names.items():
        more = f" and {len(own) - _REMARKS_SHOWN:,} more" * (len(own) > _REMARKS_SHOWN)
        warn(f"{'Each of ' * (len(own) > 1)}{', '.join(own[:_REMARKS_SHOWN])}{more}: {note}.")


def require_pictures(flag: str, embedded: Embedded) -> None:
    if not embedded.pictures:
        name, reason = embedded.skipped[0]
        raise InputError(f"No image in {flag} can be used. The first, {name}: {reason}.")


def surveying(rendering: Rendering, pile: list[Picture], examples: list[Picture]) -> Rendering:
    """The pile decides the range of deep images, so that more examples don't change it."""
    return rendering.surveying(as_collection(pile), as_collection(examples), announce=say)


def _given_labels(examples: Embedded, classes: tuple[str, ...]) -> dict[int, str]:
    first: dict[int, Picture] = {}
    for row, picture in zip(examples.rows.tolist(), examples.pictures, strict=True):
        if (twin := first.setdefault(row, picture)).label != picture.label:
            raise InputError(
                f"In --labeled, {twin.name} and {picture.name} are the same image, with the labels "
                f"{twin.label!r} and {picture.label!r}. Remove one."
            )
    for name in sorted(set(classes) - {picture.label for picture in first.values()}):
        raise InputError(
            f"Class {name!r} in --labeled has no usable image. Add one, or remove the class."
        )
    return {row: str(picture.label) for row, picture in first.items()}


@dataclass(eq=False, kw_only=True)
class Workload:
    """Copies of an image are one row, so they get one label and no extra weight."""

    inputs: Inputs
    table: ViewTable
    examples: Embedded
    pile: Embedded
    given: dict[int, str]  # the examples' labels, by row
    copies: list[np.ndarray]  # the rows' views, and then those of the transfer's perturbations
    perturbations: tuple[Perturbation, ...] = ()

    @property
    def skipped(self) -> list[Remark]:
        parts = self.inputs.examples, self.examples, self.inputs.pile, self.pile
        return [remark for part in parts for remark in part.skipped]

    @property
    def notes(self) -> list[Remark]:
        return self.examples.notes + self.pile.notes


def embed(
    inputs: Inputs, encoder: Encoder, rendering: Rendering, cache: FeatureCache, report: Path | None
) -> Workload:
    """The examples come first, so that a fault in them is found before the long wait."""
    given, listed = inputs.examples.pictures, inputs.pile.pictures
    if inputs.ready:
        inputs.ready.check(encoder, rendering)
        rendering = inputs.ready.rendering
    rendering = surveying(rendering, listed, given)
    table = ViewTable(encoder, rendering, cache, len(given) + len(listed), ready=inputs.ready)
    examples = table.add(given, "embedding the examples")
    warn_of_skipped(examples.skipped)
    labels = _given_labels(examples, inputs.classes)
    pile = table.add(listed)
    require_pictures("--unlabeled", pile)
    warn_of_skipped([*inputs.examples.skipped, *inputs.pile.skipped, *pile.skipped], report)
    warn_of_notes(examples.notes + pile.notes)
    return Workload(
        inputs=inputs, table=table, examples=examples, pile=pile, given=labels, copies=[table.views]
    )
