"""`ptn label` and `ptn predict`: from folders of images to files of labels."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.data.collection import number_classes
from ptn_jax.errors import InputError
from ptn_jax.labeling import extension, inference, inputs, outputs, report, saved_model
from ptn_jax.labeling.features import Embedded, as_collection, embed_pictures
from ptn_jax.labeling.inputs import Skipped
from ptn_jax.labeling.transduction import transduce
from ptn_jax.methods import priors
from ptn_jax.system import files
from ptn_jax.system.messages import warn
from ptn_jax.training.loading import open_encoder
from ptn_jax.training.transfer import adapt

_SKIPS_SHOWN = 10


def _warn_of(skipped: list[Skipped], rest: str) -> None:
    for name, reason in skipped[:_SKIPS_SHOWN] if rest else skipped:
        warn(f"Skipped {name}: {reason}.")
    if rest and len(skipped) > _SKIPS_SHOWN:
        warn(f"Skipped {len(skipped) - _SKIPS_SHOWN:,} more; see {rest}.")


def _require_pictures(flag: str, embedded: Embedded) -> None:
    if not embedded.pictures:
        name, reason = embedded.skipped[0]
        raise InputError(f"No image in {flag} can be used. The first, {name}: {reason}.")


def _known_labels(examples: Embedded, classes: tuple[str, ...]) -> dict[str, int]:
    """The class number of each distinct example, by content."""
    first: dict[str, inputs.Picture] = {}
    for content, picture in zip(examples.contents, examples.pictures, strict=True):
        if (twin := first.setdefault(content, picture)).label != picture.label:
            raise InputError(
                f"In --labeled, {twin.name} and {picture.name} are the same image, with the labels "
                f"{twin.label!r} and {picture.label!r}. Remove one."
            )
    for name in sorted(set(classes) - {picture.label for picture in first.values()}):
        raise InputError(
            f"Class {name!r} in --labeled has no usable image. Add one, or remove the class."
        )
    return {content: classes.index(str(picture.label)) for content, picture in first.items()}


def _classes(listing: inputs.Listing, labeled: Path) -> tuple[str, ...]:
    _, classes = number_classes(picture.label for picture in listing.pictures)
    if len(classes) < 2:
        raise InputError(
            f"--labeled={labeled} has too few classes: {len(classes)}. It needs two or more, as "
            "a folder for each, or as a CSV of paths and labels."
        )
    return classes


def _shares(prior: Any, classes: tuple[str, ...]) -> np.ndarray | None:
    if isinstance(prior, Mapping):
        prior = {unicodedata.normalize("NFC", name): share for name, share in prior.items()}
    return priors.shares(prior, classes, "--prior")


def label(
    labeled: Path, unlabeled: Path, out: Path, encoder_name: str, image_size: int | None = None,
    prior: Any = None, transfer: bool = False,
) -> str:  # fmt: skip
    """Write the labels, the model and the report to `out`, and return a summary."""
    given, listed = inputs.examples(labeled, unlabeled), inputs.pile("--unlabeled", unlabeled)
    classes = _classes(given, labeled)
    shares = _shares(prior, classes)
    inference.check_size(len(given.pictures) + len(listed.pictures), len(classes))
    with files.exclusive(out, out / ".lock"):
        encoder = open_encoder(encoder_name, as_collection(given.pictures), image_size)
        examples = embed_pictures(encoder, given.pictures)
        _warn_of(examples.skipped, "")
        known = _known_labels(examples, classes)
        pile = embed_pictures(encoder, listed.pictures)
        _require_pictures("--unlabeled", pile)
        skipped = [*given.skipped, *listed.skipped, *pile.skipped]
        _warn_of(skipped, str(out / "report.html"))
        skipped += examples.skipped
        if transfer:
            encoder = adapt(encoder, as_collection(pile.pictures))
            examples, pile = (embed_pictures(encoder, part.pictures) for part in (examples, pile))

        # Copies of an image are one point, so they get one label and no extra weight.
        contents, firsts, points = np.unique(
            examples.contents + pile.contents, return_index=True, return_inverse=True
        )
        features = np.concatenate([examples.features, pile.features])[firsts]
        labels = np.array([known.get(content, -1) for content in contents])
        found = transduce(features, labels, shares)

        rows, names = points[len(examples.pictures) :], [p.name for p in pile.pictures]
        probabilities = found.probabilities[rows]
        outputs.write_csv(out / "labels.csv", names, classes, probabilities)
        outputs.write_jsonl(
            out / "labels.jsonl", names, classes, probabilities, found.none_of_these[rows]
        )
        model = extension.fit(features, found.probabilities, labels >= 0)
        saved_model.save(out, saved_model.Model(encoder, classes, model))
        pictures = [*examples.pictures, *pile.pictures]
        findings = report.Findings(classes, [pictures[row] for row in firsts], labels, found, rows)
        report.write(out / "report.html", findings, examples.pictures, skipped)
    return (
        f"Labelled {len(names):,} images with {len(classes)} classes (embedded "
        f"{examples.computed + pile.computed:,} new, skipped {len(skipped):,}).\n"
        f"The labels are in {out / 'labels.csv'}. Open {out / 'report.html'} to check them."
    )


def predict(model_folder: Path, images: Path, out: Path) -> str:
    files.check_output_file(out)
    listed, model = inputs.pile("--images", images), saved_model.load(model_folder)
    pile = embed_pictures(model.encoder, listed.pictures)
    _require_pictures("--images", pile)
    _warn_of(listed.skipped + pile.skipped, "")
    names = [picture.name for picture in pile.pictures]
    outputs.write_csv(out, names, model.classes, model.extension.predict(pile.features))
    return f"Labelled {len(names):,} images. The labels are in {out}."
