"""The files that `--labeled` and `--unlabeled` name, before any image is read."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.collection import number_classes
from ptn_jax.data.layouts.class_folders import warn_of_near_twins
from ptn_jax.errors import InputError
from ptn_jax.labeling.inputs import corrections, labeled_files, pictures
from ptn_jax.labeling.inputs.corrections import Correction
from ptn_jax.labeling.inputs.pictures import Listing
from ptn_jax.labeling.model import limits
from ptn_jax.system.messages import say


class Inputs(NamedTuple):
    labeled: Sequence[Path]
    piles: Sequence[Path]
    examples: Listing
    pile: Listing
    layout: labeled_files.Layout
    sources: Sequence[Path]  # of the examples
    corrections: Sequence[Correction]  # from copies of labels.csv
    is_audit: bool = False  # the examples are the pile, since no other was given
    descriptions: Mapping[str, str] = {}  # of every class, if --classes is given

    @property
    def example_classes(self) -> tuple[str, ...]:
        return number_classes(picture.label for picture in self.examples.pictures)[1]

    @property
    def classes(self) -> tuple[str, ...]:
        return number_classes(self.descriptions)[1] or self.example_classes

    @property
    def unlabeled(self) -> Path:
        return pictures.common_folder(self.piles)


class LastRun(NamedTuple):
    """This is what the last run on a folder was given, and what it wrote."""

    pile: Path | None = None
    labeled: Sequence[Path] = ()
    layout: labeled_files.Layout = labeled_files.Layout()
    history: Callable[[Path], corrections.History] = lambda table: corrections.History({})


def _as_pile(examples: dict[Path, labeled_files.LabelledFiles]) -> tuple[list[Path], Listing]:
    """Return the labelled images as a pile: whole folders and archives, or a table's images."""
    if not any(listed.rows for listed in examples.values()):
        return list(examples), pictures.piles("--labeled", list(examples))
    by_location = {p.location: p for listed in examples.values() for p in listed.pictures}
    root = os.path.commonpath([p.archive or os.path.dirname(at) for at, p in by_location.items()])
    named = [
        picture._replace(name=Path(os.path.relpath(location, root)).as_posix(), label=None)
        for location, picture in sorted(by_location.items())
    ]
    return [Path(root)], Listing(named, [])


def of(
    labeled: Sequence[Path],
    piles: Sequence[Path],
    layout: labeled_files.Layout,
    last: LastRun = LastRun(),  # noqa: B008
) -> Inputs:
    """List the inputs. With no pile, the labelled images themselves are to be checked."""
    examples, corrected = dict[Path, labeled_files.LabelledFiles](), list[Correction]()
    # With no pile given, the paths of a corrected copy start from the last one.
    bases = piles or ([last.pile] if last.pile and last.pile.exists() else [])
    for path in labeled:
        found = labeled_files.read(path, bases, layout)
        if (changes := corrections.of(path, found, last.history)) is None:
            examples[path] = found
        else:
            corrected += changes
    if labeled and not examples:  # The guesses that were corrected came from the last examples.
        layout = last.layout
        for path in filter(Path.exists, last.labeled):
            say(f"The last run's examples, in {path}, are used again.")
            examples[path] = labeled_files.read(path, bases, layout)
    joined = Listing(
        [picture for own in examples.values() for picture in own.pictures],
        [remark for own in examples.values() for remark in own.skipped],
    )
    warn_of_near_twins(" and ".join(map(str, examples)), (str(p.label) for p in joined.pictures))
    if is_audit := not piles:
        if not joined.pictures:
            raise InputError("--unlabeled must be given, or --labeled images to check.")
        piles, pile = _as_pile(examples)
    else:
        pile = pictures.piles("--unlabeled", piles)
    inputs = Inputs(labeled, piles, joined, pile, layout, list(examples), corrected, is_audit)
    images = len(pile.pictures) + (0 if is_audit else len(joined.pictures))
    limits.check_size(images, len(inputs.classes))
    return inputs
