"""This module prints what was understood of the inputs, so that a wrong guess shows at once."""

import collections
from collections.abc import Sequence

from ptn_jax.data import left_out
from ptn_jax.errors import counted
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Listing, Picture
from ptn_jax.system.messages import say


def _amount(pictures: Sequence[Picture]) -> str:
    """Return how many whole images and how many boxes these are, in words."""
    homes = [picture.location for picture in pictures if picture.box]
    whole = counted(len(pictures) - len(homes), "image")
    if not homes:
        return whole
    in_images = f"{counted(len(homes), 'box')} in {counted(len(set(homes)), 'image')}"
    return in_images if len(homes) == len(pictures) else f"{in_images}, and {whole} taken whole"


def _report_left_out(listed: Listing, whole: str) -> None:
    left_out.report(listed.skipped, whole)
    left_out.report(listed.skipped_boxes, whole, "box")


def of_pile(pile: Listing, place: str) -> None:
    """Print a pile's size, and all that was left out of it."""
    say(f"The pile has {_amount(pile.pictures)}, from {place}.")
    _report_left_out(pile, "the pile")


def of_inputs(inputs: Inputs) -> None:
    """Print where the labels came from, each class's count, the pile's size, and what was left."""
    for path, description in inputs.sources.items():
        say(f"The labels are read from {path}, as {description}.")
    examples = inputs.examples.pictures
    counts = collections.Counter(str(picture.label) for picture in examples)
    if classes := {name: counts[name] for name in inputs.classes}:
        say(
            f"The examples are {_amount(examples)}, of {counted(len(classes), 'class')}: "
            f"{left_out.class_counts(classes)}."
        )
    _report_left_out(inputs.examples, "the examples")
    pile = inputs.pile
    if inputs.is_audit:  # What the examples lack has been said.
        said = set(inputs.examples.skipped)
        pile = pile._replace(skipped=[remark for remark in pile.skipped if remark not in said])
    of_pile(pile, " and ".join(map(str, inputs.piles)))
