"""A pile and its examples, from the flags that name them to a solver for their views."""

import collections
import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, first_few
from ptn_jax.labeling.decisions.events import Decisions
from ptn_jax.labeling.decisions.known import Known, of_rows
from ptn_jax.labeling.embedding import class_texts
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.embedding.view_table import Embedded, ViewTable
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Picture, Remark, as_collection
from ptn_jax.system.messages import say, warn

_REMARKS_SHOWN = 10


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
        warn(f"{'Each of ' if len(own) > 1 else ''}{first_few(own, _REMARKS_SHOWN)}: {note}.")


def require_pictures(flag: str, embedded: Embedded) -> None:
    if not embedded.pictures:
        name, reason = embedded.skipped[0]
        raise InputError(f"No image in {flag} can be used. The first, {name}: {reason}.")


def surveying(rendering: Rendering, pile: list[Picture], examples: list[Picture]) -> Rendering:
    """The pile decides the range of deep images, so that more examples don't change it."""
    return rendering.surveying(as_collection(pile), as_collection(examples), announce=say)


def _contradictions(examples: Embedded) -> list[str]:
    """Return a description of each copy of an image that has another label than the first."""
    first: dict[int, Picture] = {}
    return [
        f"{twin.name} and {picture.name} are the same image, with the labels {twin.label!r} and "
        f"{picture.label!r}"
        for row, picture in zip(examples.rows.tolist(), examples.pictures, strict=True)
        if (twin := first.setdefault(row, picture)).label != picture.label
    ]


def _given_labels(examples: Embedded, classes: tuple[str, ...]) -> dict[int, str]:
    first: dict[int, Picture] = {}
    for row, picture in zip(examples.rows.tolist(), examples.pictures, strict=True):
        first.setdefault(row, picture)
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
    augmented: list[np.ndarray]  # the rows' views, and then those of the transfer's perturbations
    perturbations: tuple[Perturbation, ...] = ()
    texts: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the classes, by name
    waiting: int = 0  # how many of the pile's files are still to be embedded

    @property
    def skipped(self) -> list[Remark]:
        parts = self.inputs.examples, self.examples, self.inputs.pile, self.pile
        return list(dict.fromkeys(remark for part in parts for remark in part.skipped))

    @property
    def notes(self) -> list[Remark]:
        return list(dict.fromkeys(self.examples.notes + self.pile.notes))

    def known(self, decisions: Decisions) -> Known:
        return of_rows(decisions, self.table.row_of, self.given, self.texts)

    def note_on_corrections(self, decisions: Decisions, classes: np.ndarray) -> str:
        """Return a warning if a claim about these classes is not one about the given labels."""
        given = {name: decisions.resolved(number) for name, number in decisions.given.items()}
        count = sum(
            self.files[row] for row, name in self.given.items() if classes[row] != given[name]
        )
        if not count:
            return ""
        return (
            f"The review corrected {count:,} of the labels in --labeled. Any claim is about "
            "labels.csv, and not about your own files, which are unchanged."
        )

    def without(self, names: Collection[str]) -> "Workload":
        """Return the workload less some of the pile's files. Their rows stay, with no file."""
        kept = [place for place, p in enumerate(self.pile.pictures) if p.name not in names]
        pictures = [self.pile.pictures[place] for place in kept]
        return replace(self, pile=self.pile._replace(pictures=pictures, rows=self.pile.rows[kept]))

    @functools.cached_property
    def files(self) -> np.ndarray:
        """How many of the pile's files each row stands for."""
        return np.bincount(self.pile.rows, minlength=len(self.table.row_of))


class Intake:
    """A workload in the making. The examples come first, so that their faults show early."""

    def __init__(
        self,
        inputs: Inputs,
        encoder: Encoder,
        rendering: Rendering,
        cache: FeatureCache,
        ready: ReadyViews | None = None,
    ) -> None:
        given, listed = inputs.examples.pictures, inputs.pile.pictures
        if ready:
            ready.check(encoder, rendering)
            rendering = ready.rendering
        rendering = surveying(rendering, listed, given)
        loader = Loader(encoder, rendering, cache, ready=ready)
        self._texts = class_texts.text_vectors(inputs.descriptions, loader)
        table = ViewTable(loader, len(given) + len(listed))
        self._inputs, self.table, self.waiting = inputs, table, listed
        self._examples = table.add(given, "embedding the examples")
        self._parts: list[Embedded] = []
        warn_of_skipped(self._examples.skipped)
        for contradiction in _contradictions(self._examples):
            if not inputs.is_audit:
                raise InputError(f"In --labeled, {contradiction}. Remove one.")
            warn(f"In --labeled, {contradiction}. Both get the first.")
        _given_labels(self._examples, inputs.example_classes)

    def shuffle(self) -> None:
        """So that any part is typical of the pile. What an earlier run has read comes first."""
        order = np.random.default_rng(0).permutation(len(self.waiting))
        shuffled = (self.waiting[place] for place in order)
        loader = self.table.loader
        with loader.cache.reading_many():
            self.waiting = sorted(shuffled, key=lambda own: loader.known_content(own) is None)

    def embed(self, until: Callable[[int], bool] = lambda done: False) -> None:
        self._parts.append(part := self.table.add(self.waiting, until=until))
        self.waiting = self.waiting[len(part.pictures) + len(part.skipped) :]

    def _pile(self) -> Embedded:
        """The parts as one, in the order of the listing."""
        rows = {
            picture.name: row
            for part in self._parts
            for picture, row in zip(part.pictures, part.rows.tolist(), strict=True)
        }
        usable = [picture for picture in self._inputs.pile.pictures if picture.name in rows]
        return Embedded(
            pictures=usable,
            rows=np.array([rows[picture.name] for picture in usable], int),
            skipped=[remark for part in self._parts for remark in part.skipped],
            notes=[remark for part in self._parts for remark in part.notes],
        )

    def workload(self, report: Path | None) -> Workload:
        """Of what is embedded by now. With the last part come the warnings about them all."""
        inputs, examples, pile = self._inputs, self._examples, self._pile()
        if not self.waiting:
            require_pictures("--unlabeled", pile)
            skipped = dict.fromkeys([*inputs.examples.skipped, *inputs.pile.skipped, *pile.skipped])
            warn_of_skipped([item for item in skipped if item not in examples.skipped], report)
            warn_of_notes(list(dict.fromkeys(examples.notes + pile.notes)))
        table = self.table.frozen(is_last=not self.waiting)
        new_rows = np.array([table.row_of[content] for content in self.table.row_of], int)
        examples, pile = (own._replace(rows=new_rows[own.rows]) for own in (examples, pile))
        return Workload(
            inputs=inputs,
            table=table,
            examples=examples,
            pile=pile,
            given=_given_labels(examples, inputs.example_classes),
            augmented=[table.views],
            texts=self._texts,
            waiting=len(self.waiting),
        )


def embed(
    inputs: Inputs,
    encoder: Encoder,
    rendering: Rendering,
    cache: FeatureCache,
    report: Path | None,
    ready: ReadyViews | None = None,
) -> Workload:
    intake = Intake(inputs, encoder, rendering, cache, ready)
    intake.embed()
    return intake.workload(report)
