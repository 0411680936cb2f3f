"""The files that `--labeled` and `--unlabeled` name, before any image is read."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.collection import number_classes
from ptn_jax.data.layouts.class_folders import warn_of_near_twins
from ptn_jax.errors import InputError
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.inputs import corrections, labeled_files, origin, pictures, written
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
    ready: ReadyViews | None = None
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

    @property
    def origin(self) -> origin.Origin:
        root = self.unlabeled
        return origin.Origin(
            pile=os.path.abspath(root),
            parts=[os.path.relpath(own, root) for own in self.piles] * (len(self.piles) > 1),
            labeled=[os.path.abspath(source) for source in self.sources],
            layout=list(self.layout),
            descriptions=dict(self.descriptions),
        )


def _as_pile(examples: dict[Path, labeled_files.Examples]) -> tuple[list[Path], Listing]:
    """Return the labelled images as a pile: whole folders and archives, or a table's images."""
    if not any(listed.entries for listed in examples.values()):
        return list(examples), pictures.piles("--labeled", list(examples))
    by_location = {p.location: p for listed in examples.values() for p in listed.pictures}
    root = os.path.commonpath([p.archive or os.path.dirname(at) for at, p in by_location.items()])
    named = [
        picture._replace(name=Path(os.path.relpath(location, root)).as_posix(), label=None)
        for location, picture in sorted(by_location.items())
    ]
    return [Path(root)], Listing(named, [])


def _refuse_another_pile(out: Path, pile: Listing) -> None:
    """Refuse to replace a pile's labels by a few examples', as a forgotten --unlabeled would."""
    if not (out / written.JSONL).exists():
        return
    names = {picture.name for picture in pile.pictures}
    # A file that has moved to another class folder is still the same file.
    names |= {name.rpartition("/")[2] for name in names}
    earlier = [record["path"] for record in written.records(out)]
    missing = sum(names.isdisjoint([path, path.rpartition("/")[2]]) for path in earlier)
    if missing > (len(earlier) / 2 if (out / written.SUSPECTS).exists() else 0):
        raise InputError(
            f"--out={out} has the labels of {missing:,} images that --labeled lacks. Give their "
            "pile as --unlabeled, or choose another --out to check --labeled itself. To correct "
            f"labels, edit a copy of {out / 'labels.csv'} and give that as --labeled."
        )


def of(
    labeled: Sequence[Path], piles: Sequence[Path], layout: labeled_files.Layout, out: Path
) -> Inputs:
    """List the inputs. With no pile, the labelled images themselves are to be checked."""
    examples, corrected = dict[Path, labeled_files.Examples](), list[Correction]()
    last_pile = None if piles else origin.read(out).pile  # where a copy's paths start from
    bases = piles or ([Path(last_pile)] if last_pile and Path(last_pile).exists() else [])
    for path in labeled:
        found = labeled_files.read(path, bases, layout)
        if (own := corrections.of(path, found, out)) is None:
            examples[path] = found
        else:
            corrected += own
    descriptions: Mapping[str, str] = {}
    if labeled and not examples:  # the guesses that were corrected came from the last run's
        last = origin.read(out)
        layout, descriptions = labeled_files.Layout(*last.layout), last.descriptions
        for path in filter(Path.exists, map(Path, last.labeled)):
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
        _refuse_another_pile(out, pile)
    else:
        pile = pictures.piles("--unlabeled", piles)
    inputs = Inputs(labeled, piles, joined, pile, layout, list(examples), corrected, is_audit)
    images = len(pile.pictures) + (0 if is_audit else len(joined.pictures))
    limits.check_size(images, len(inputs.classes))
    return inputs._replace(descriptions=descriptions)
