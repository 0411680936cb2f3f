"""This module writes the words and figures of a certificate."""

import math
from typing import Any, NamedTuple

from ptn_jax.certify.bounds import ERROR_RATE
from ptn_jax.certify.claim import Claim

_ASSUMPTIONS = [
    "The reviewer answered without knowing the label under test. The review counts an image whose "
    "label it showed during the check as a disagreement, but can't know what was seen elsewhere.",
    "Agreement is accuracy only as far as the reviewer is right. Guesses and slips lower the "
    "claim, but a reviewer who confuses two classes just as the labels do is not detected.",
    "The classes meant the same throughout the review.",
    "Each class's interval holds on its own, and not jointly with the others.",
]
_METHOD = (
    "All the labels were frozen and put in a random order, with a place for each file. The "
    "reviewer gave a class to the images at the start of that order, with no label shown. A "
    "confidence sequence for sampling without replacement bounds the labels that would disagree. "
    "Corrections earn nothing, and any label that was changed or added since counts as wrong. A "
    "claim no higher than the share of the commonest class also needs most answers on the other "
    "classes to agree. All the checks of a review share one error rate."
)


class ClassSize(NamedTuple):
    """A class's size is given in files: as delivered, and as the judge would have it."""

    name: str
    delivered: int
    interval: tuple[int, int]


def percent_of(claim: Claim, files: int) -> float:
    """Return the claim in percent, rounded down to a tenth."""
    return 1000 * claim.right // files / 10


def sentence(claim: Claim, files: int) -> str:
    """Return the sentence to quote, and the controls' result where the claim rests on them."""
    text = (
        f"At least {percent_of(claim, files):g}% of the {files:,} labels agree with a reviewer's "
        f"blind answers, with {1 - ERROR_RATE:.0%} confidence."
    )
    if (controls := claim.controls).are_needed:
        text += (
            f" Outside the commonest class, {controls.agreeing:,} of the {controls.answered:,} "
            "labels that were checked agree."
        )
    return text


def _share(size: ClassSize, files: int) -> dict[str, Any]:
    """Return a class's entry in the certificate, with its interval rounded outwards."""
    low, high = size.interval
    return {
        "label": size.name,
        "rows": size.delivered,
        "share": round(size.delivered / files, 4),
        "interval": [math.floor(1e4 * low / files) / 1e4, math.ceil(1e4 * high / files) / 1e4],
    }


def fields(claim: Claim, files: int, error_rate: float, classes: list[ClassSize]) -> dict[str, Any]:
    """Return all that a certificate says about one check, as JSON holds it."""
    return {
        "claim": sentence(claim, files),
        "accuracy": round(percent_of(claim, files) / 100, 3),
        "confidence": 1 - ERROR_RATE,
        "assumptions": _ASSUMPTIONS,
        "method": _METHOD,
        "counts": {
            "rows": files,
            "most_wrong": files - claim.right,
            "frozen": claim.sample.population,
            "sampled": claim.sample.judged,
            "wrong_in_the_sample": claim.sample.wrong,
        },
        "outside_the_commonest_class": {
            "answered": claim.controls.answered,
            "agreeing": claim.controls.agreeing,
        },
        "error_rate_of_the_check": error_rate,
        "classes": [_share(size, files) for size in classes],
    }
