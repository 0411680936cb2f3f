"""This module lists what `--labeled`, `--unlabeled` and `--boxes` name, before any is embedded."""

import collections
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.boxes import Box, twins
from ptn_jax.data.collection import number_classes
from ptn_jax.data.layouts.class_folders import warn_of_near_twins
from ptn_jax.errors import InputError
from ptn_jax.labeling.inputs import corrections, detections, labeled_files, pictures
from ptn_jax.labeling.inputs.corrections import Correction
from ptn_jax.labeling.inputs.detections import BoxFlags
from ptn_jax.labeling.inputs.example_rows import LabelledFiles
from ptn_jax.labeling.inputs.labeled_files import Layout, Surroundings
from ptn_jax.labeling.inputs.pictures import Listing, Picture
from ptn_jax.labeling.model import limits
from ptn_jax.system.messages import say


class Inputs(NamedTuple):
    """These are a run's examples and its pile, as the flags name them."""

    labeled: Sequence[Path]
    piles: Sequence[Path]
    examples: Listing
    pile: Listing
    layout: Layout
    sources: Mapping[Path, str]  # The examples came from these, each read as its text says.
    corrections: Sequence[Correction]  # These come from copies of labels.csv.
    is_audit: bool = False  # The examples are the pile, since no other was given.
    descriptions: Mapping[str, str] = {}  # If --classes is given, every class has one.

    @property
    def example_classes(self) -> tuple[str, ...]:
        """Return the classes that have an example, in order."""
        return number_classes(picture.label for picture in self.examples.pictures)[1]

    @property
    def classes(self) -> tuple[str, ...]:
        """Return the classes that have an example or a name in `--classes`, in order."""
        return number_classes(self.descriptions)[1] or self.example_classes

    @property
    def unlabeled(self) -> Path:
        """Return the place that the pile's paths start from."""
        return pictures.common_folder(self.piles)

    @property
    def noun(self) -> str:
        """Return what gets a label: "box" or "image"."""
        return "box" if self.pile.pictures[0].box else "image"


class LastRun(NamedTuple):
    """This is what the last run on a folder was given, and what it wrote."""

    pile: Path | None = None
    labeled: Sequence[Path] = ()
    layout: Layout = Layout()
    history: Callable[[Path], corrections.History] = lambda table: corrections.History({})
    boxes: Callable[[], Mapping[str, Sequence[Box]]] = dict  # It gives them by their images' paths.


def _as_pile(examples: dict[Path, LabelledFiles], layout: Layout) -> tuple[list[Path], Listing]:
    """Return the examples as a pile: whole folders and archives, or just what a table lists."""
    labelled = [picture for listed in examples.values() for picture in listed.pictures]
    if not (any(listed.rows for listed in examples.values()) or any(p.box for p in labelled)):
        return list(examples), pictures.piles("--labeled", list(examples), layout.encoding)
    distinct = {(p.location, p.box.corners if p.box else ()): p for p in labelled}
    root = os.path.commonpath([p.archive or os.path.dirname(p.location) for p in labelled])
    named = [
        picture._replace(path=Path(os.path.relpath(picture.location, root)).as_posix(), label=None)
        for picture in map(distinct.__getitem__, sorted(distinct))
    ]
    return [Path(root)], Listing(named, [])


def _onto_twins(
    listed: list[Picture], others: Mapping[str, Sequence[Box]], image_of: Callable[[Picture], str]
) -> list[Picture]:
    """Return the pictures, with each box moved onto another that only rounding sets apart."""
    moved = list(listed)
    for places in pictures.by_file((p, place) for place, p in enumerate(listed) if p.box):
        ours, theirs = [listed[i].box for i in places], others.get(image_of(listed[places[0]]), [])
        for number, twin in twins(ours, theirs).items():
            box = ours[number]
            assert box is not None
            xmin, ymin, xmax, ymax = theirs[twin].corners
            box = box._replace(xmin=xmin, ymin=ymin, xmax=xmax, ymax=ymax)
            moved[places[number]] = listed[places[number]]._replace(box=box)
    return moved


def _on_the_piles_boxes(examples: list[Picture], pile: Sequence[Picture]) -> list[Picture]:
    in_file = collections.defaultdict(list)
    for picture in pile:
        if picture.box:
            in_file[picture.location].append(picture.box)
    return _onto_twins(examples, in_file, lambda picture: picture.location)


def of(
    labeled: Sequence[Path],
    piles: Sequence[Path],
    layout: Layout,
    last: LastRun = LastRun(),  # noqa: B008
    boxes: BoxFlags | None = None,
) -> Inputs:
    """List the inputs. With no pile, the labelled images themselves are to be checked."""
    if boxes and not piles and boxes.path.resolve() not in [path.resolve() for path in labeled]:
        raise InputError(
            "--boxes needs its images as --unlabeled. To check the labels in a file of boxes, give "
            "it as both --labeled and --boxes."
        )
    pile = pictures.piles("--unlabeled", piles, layout.encoding) if piles else Listing([], [])
    # With no pile given, the paths of a corrected copy start from the last one.
    bases = piles or ([last.pile] if last.pile and last.pile.exists() else [])
    around = Surroundings(bases, pile.pictures, takes_boxes=boxes is not None)
    examples, corrected = dict[Path, LabelledFiles](), list[Correction]()
    for path in labeled:
        files = labeled_files.read(path, layout, around)
        if (changes := corrections.of(path, files, last.history)) is None:
            examples[path] = files
        else:
            corrected += changes
    if labeled and not examples:  # The guesses that were corrected came from the last examples.
        layout = last.layout
        for path in filter(Path.exists, last.labeled):
            say(f"The last run's examples, in {path}, are used again.")
            examples[path] = labeled_files.read(path, layout, around)
    if boxes and piles:
        pile = detections.pile_of_boxes(boxes, pile, layout.encoding)
        # A file that was only saved again then changes nothing, not even a certificate.
        pile = pile._replace(pictures=_onto_twins(pile.pictures, last.boxes(), lambda p: p.path))
    labelled = [picture for files in examples.values() for picture in files.pictures]
    joined = Listing(
        pictures=_on_the_piles_boxes(labelled, pile.pictures),
        skipped=[remark for files in examples.values() for remark in files.skipped],
        skipped_boxes=[remark for files in examples.values() for remark in files.skipped_boxes],
    )
    warn_of_near_twins(" and ".join(map(str, examples)), (str(p.label) for p in labelled))
    if is_audit := not piles:
        if not labelled:
            raise InputError("--unlabeled must be given, or --labeled images to check.")
        piles, pile = _as_pile(examples, layout)
    sources = {path: files.description for path, files in examples.items()}
    inputs = Inputs(labeled, piles, joined, pile, layout, sources, corrected, is_audit)
    limits.check_size(len(pile.pictures) + (0 if is_audit else len(labelled)), len(inputs.classes))
    return inputs
