"""This module embeds a pile and its examples into one table, whole or a part at a time."""

import collections
import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ptn_jax.data import left_out
from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.data.left_out import Remark
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, counted, first_few
from ptn_jax.labeling.decisions.events import Decisions
from ptn_jax.labeling.decisions.known import Known, of_rows
from ptn_jax.labeling.embedding import class_texts
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.embedding.view_table import Embedded, ViewTable
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Picture, as_collection, by_file
from ptn_jax.system.messages import say, warn

_REMARKS_SHOWN, _CONTRADICTIONS_SHOWN = 10, 500


def warn_of_notes(notes: list[Remark]) -> None:
    """Warn once of each thing that was unusual in reading images, with its first few names."""
    by_note = collections.defaultdict(list)
    for name, note in notes:
        by_note[note].append(name)
    for note, names in by_note.items():
        warn(f"{'Each of ' if len(names) > 1 else ''}{first_few(names, _REMARKS_SHOWN)}: {note}.")


def require_pictures(flag: str, embedded: Embedded) -> None:
    """Raise if none of a flag's pictures could be embedded."""
    if not embedded.pictures:
        name, reason = embedded.skipped[0]
        raise InputError(f"No image in {flag} can be used. The first, {name}: {reason}.")


def surveying(rendering: Rendering, pile: list[Picture], examples: list[Picture]) -> Rendering:
    """Return a rendering whose range the pile decides, so that more examples don't change it."""
    return rendering.surveying(as_collection(pile), as_collection(examples), announce=say)


def _without_contradictions(examples: Embedded, *, keeps_first: bool) -> Embedded:
    """Return the examples without any image whose copies have different labels, and name those."""
    copies = collections.defaultdict(list)
    for row, picture in zip(examples.rows.tolist(), examples.pictures, strict=True):
        copies[row].append(picture)
    rows = [row for row, alike in copies.items() if len({p.label for p in alike}) > 1]
    if rows:
        lines = [" and ".join(f"{p.name} ({p.label})" for p in copies[row]) for row in rows]
        outcome = "Each gets its first." if keeps_first else "Those are left out."
        warn(
            f"In --labeled, the same image has different labels in {counted(len(rows), 'case')}. "
            f"{outcome}\n  " + first_few(lines, _CONTRADICTIONS_SHOWN, "\n  ", last="\n  ")
        )
    kept = np.flatnonzero(~np.isin(examples.rows, [] if keeps_first else rows))
    return examples._replace(
        pictures=[examples.pictures[i] for i in kept], rows=examples.rows[kept]
    )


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
    """A workload is an embedded pile with its examples. Copies of an image share one row."""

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
        """Return every file and box that was left out, with the reason."""
        parts = self.inputs.examples, self.examples, self.inputs.pile, self.pile
        remarks = [remark for part in parts for remark in part.skipped]
        remarks += [*self.inputs.examples.skipped_boxes, *self.inputs.pile.skipped_boxes]
        return list(dict.fromkeys(remarks))

    @property
    def notes(self) -> list[Remark]:
        """Return all that was unusual in reading the images."""
        return list(dict.fromkeys(self.examples.notes + self.pile.notes))

    def known(self, decisions: Decisions) -> Known:
        """Return what the examples and these decisions say of each row."""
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
        """Return how many of the pile's pictures each row stands for."""
        return np.bincount(self.pile.rows, minlength=len(self.table.row_of))


class Intake:
    """An intake builds a workload. The examples come first, so that their faults show early."""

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
        examples = table.add(given, "embedding the examples")
        left_out.report(examples.skipped, "the examples", inputs.noun)
        self._examples = _without_contradictions(examples, keeps_first=inputs.is_audit)
        self._parts: list[Embedded] = []
        _given_labels(self._examples, inputs.example_classes)

    def shuffle(self, first: Collection[str]) -> int:
        """Order the files at random, and return how many pictures `first` has put at the front.

        Next come the files that an earlier run has read.
        """
        in_files, loader = by_file((p, p) for p in self.waiting), self.table.loader
        shuffled = [
            in_files[place] for place in np.random.default_rng(0).permutation(len(in_files))
        ]
        with loader.cache.reading_many():
            shuffled.sort(key=lambda in_file: loader.known_content(in_file[0]) is None)
        front: list[Picture] = []
        back: list[Picture] = []
        for in_file in shuffled:
            (front if any(picture.name in first for picture in in_file) else back).extend(in_file)
        self.waiting = front + back
        return len(front)

    def embed(self, until: Callable[[int], bool] = lambda done: False) -> None:
        """Embed the waiting pictures, until `until` is true of how many have been dealt with."""
        self._parts.append(part := self.table.add(self.waiting, until=until))
        self.waiting = self.waiting[len(part.pictures) + len(part.skipped) :]

    def _pile(self) -> Embedded:
        """Return the embedded parts as one, in the order of the listing."""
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

    def workload(self) -> Workload:
        """Return the workload of what is embedded by now. The last one brings the warnings."""
        inputs, examples, pile = self._inputs, self._examples, self._pile()
        if not self.waiting:
            require_pictures("--unlabeled", pile)
            said = set(examples.skipped)
            left_out.report([r for r in pile.skipped if r not in said], "the pile", inputs.noun)
            warn_of_notes(list(dict.fromkeys(examples.notes + pile.notes)))
        table = self.table.frozen(is_last=not self.waiting)
        new_rows = np.array([table.row_of[content] for content in self.table.row_of], int)
        examples, pile = (part._replace(rows=new_rows[part.rows]) for part in (examples, pile))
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
    ready: ReadyViews | None = None,
) -> Workload:
    """Return the workload of the whole pile and its examples."""
    intake = Intake(inputs, encoder, rendering, cache, ready)
    intake.embed()
    return intake.workload()
