"""The files that `--labeled` and `--unlabeled` name, before any image is read."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.collection import number_classes
from ptn_jax.data.layouts.class_folders import warn_of_near_twins
from ptn_jax.labeling.inputs import corrections, labeled_files, origin, pictures
from ptn_jax.labeling.inputs.corrections import Correction
from ptn_jax.labeling.inputs.pictures import Listing
from ptn_jax.labeling.inputs.precomputed import ReadyViews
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
    ready: ReadyViews | None = None
    may_shrink: bool = False  # whether the image size is ours to lower

    @property
    def classes(self) -> tuple[str, ...]:
        return number_classes(picture.label for picture in self.examples.pictures)[1]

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
        )


def of(
    labeled: Sequence[Path], piles: Sequence[Path], layout: labeled_files.Layout, out: Path
) -> Inputs:
    examples, corrected = dict[Path, labeled_files.Examples](), list[Correction]()
    for path in labeled:
        found = labeled_files.read(path, piles, layout)
        if (own := corrections.of(path, found, out)) is None:
            examples[path] = found
        else:
            corrected += own
    if labeled and not examples:  # the guesses that were corrected came from the last run's
        last = origin.read(out)
        layout = labeled_files.Layout(*last.layout)
        for path in filter(Path.exists, map(Path, last.labeled)):
            say(f"The last run's examples, in {path}, are used again.")
            examples[path] = labeled_files.read(path, piles, layout)
    joined = Listing(
        [picture for own in examples.values() for picture in own.pictures],
        [remark for own in examples.values() for remark in own.skipped],
    )
    warn_of_near_twins(" and ".join(map(str, examples)), (str(p.label) for p in joined.pictures))
    pile = pictures.piles("--unlabeled", piles)
    inputs = Inputs(labeled, piles, joined, pile, layout, list(examples), corrected)
    limits.check_size(len(joined.pictures) + len(pile.pictures), len(inputs.classes))
    return inputs
