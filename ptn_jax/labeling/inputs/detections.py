"""This module reads `--boxes`, and turns stated boxes into pictures."""

import collections
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import boxes, label_rows, left_out, signatures
from ptn_jax.data.annotations import any_file, megadetector
from ptn_jax.data.annotations import folders as annotation_folders
from ptn_jax.data.boxes import Placed
from ptn_jax.data.images import headers
from ptn_jax.data.label_rows import FileChoices, LabelFile, LabelRow
from ptn_jax.data.left_out import Remark
from ptn_jax.data.trees import opening
from ptn_jax.data.trees.folders import DISK
from ptn_jax.errors import InputError, counted, first_few
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.name_matching import NameIndex
from ptn_jax.labeling.inputs.pictures import Listing, Picture
from ptn_jax.system.messages import progress, say, warn
from ptn_jax.system.prefetch import ahead

_USUAL_THRESHOLD = 0.2  # MegaDetector's makers suggest it, and their files keep far weaker boxes.
_NAMES_SHOWN = 10


class BoxFlags(NamedTuple):
    """These are the flags that make a pile one of boxes."""

    path: Path
    min_confidence: float = 0.0


def box_flags(path: str | None, min_confidence: float | None) -> BoxFlags | None:
    """Return `--boxes` and `--min_box_confidence` together, or None for whole images."""
    if min_confidence and not path:
        raise InputError("--min_box_confidence needs --boxes.")
    return BoxFlags(Path(path), min_confidence or 0.0) if path else None


def read_file(path: Path, index: NameIndex, encoding: str | None) -> tuple[LabelFile, str]:
    """Return the rows of `--boxes`, and the folder that their paths start from if that is known."""
    pictures.check_exists("--boxes", path)
    is_archive = path.is_file() and signatures.kind(pictures.head_of(path)) in ("zip", "tar")
    if path.is_dir() or (is_archive and path.suffix.lower() != ".xlsx"):
        tree = opening.open_tree(path, encoding)
        if not (form := annotation_folders.form_of(tree)):
            raise InputError(
                f"--boxes={path} holds no Pascal VOC or YOLO files. For COCO, MegaDetector or a "
                "CSV, give the file itself."
            )
        return annotation_folders.read(tree, form, encoding, index.has_name), os.path.abspath(path)

    def locate(stated: str) -> bool:
        return index.has_name(stated.rpartition("/")[2])

    raw = DISK.read(str(path), label_rows.MAX_BYTES + 1)
    choices = FileChoices(encoding=encoding, wants_boxes=True)
    file = any_file.read(str(path), raw, locate, choices)
    if not any(row.box for row in file.rows):
        raise InputError(
            f"--boxes={path} ({file.form}) has no boxes that can be read. A table needs the "
            "columns xmin,ymin,xmax,ymax. COCO's file needs its `images`, and not just a list of "
            "results. Label Studio's predictions are not read."
        )
    return file, ""


def _placed_in_one_file(
    pairs: list[tuple[Picture, LabelRow]],
) -> list[tuple[Picture, LabelRow, Placed]]:
    frame, problem = None, ""
    try:
        with pairs[0][0].open() as stream:
            frame = headers.frame_of(stream)
    except Exception as error:  # An archive's damaged member can raise nearly anything.
        problem = f"its image can't be used, since {pictures.reason_for(error)}"
    return [
        (picture, row, boxes.placed(row.box, frame) if frame and row.box else Placed(None, problem))
        for picture, row in pairs
    ]


def in_their_images(
    pairs: Sequence[tuple[Picture, LabelRow]],
) -> tuple[list[tuple[Picture, LabelRow]], list[Remark]]:
    """Return each image's picture with its row's box set in it, and the boxes that are unusable."""
    usable, skipped, noted = [], [], collections.defaultdict[str, dict](dict)
    files = pictures.by_file((pair[0], pair) for pair in pairs)
    with progress("reading sizes", len(files), "image") as bar:
        for in_file in ahead(_placed_in_one_file, files):
            bar.update()
            for picture, row, (box, note) in in_file:
                assert row.box is not None
                if box is None:
                    stated = ",".join(f"{corner:.5g}" for corner in row.box.corners)
                    skipped.append(Remark(f"{picture.path} [{stated}]", note))
                    continue
                usable.append((picture._replace(box=box), row))
                if note:
                    noted[note][picture.path] = None
    for note, paths in noted.items():
        warn(f"For {counted(len(paths), 'image')} ({first_few([*paths], _NAMES_SHOWN)}): {note}.")
    return usable, skipped


def with_images(
    source: Path, rows: Sequence[LabelRow], images: Sequence[Picture], index: NameIndex, root: str
) -> tuple[list[tuple[Picture, LabelRow]], list[tuple[LabelRow, str]]]:
    """Return each row with its image, and the rows that have none, each with the reason."""
    matches = index.match((row.path for row in rows), root)
    if moved := list(matches.in_other_folders):
        warn(
            f"{counted(len(moved), 'path')} in {source} had another folder than the image "
            f"taken for it, as {moved[0]} for {images[matches.images[moved[0]]].location}. Check "
            "that the file is for these images."
        )
    ambiguous = set(matches.ambiguous)
    reasons = "its image is not in the pile", "its path does not tell one image from its namesakes"
    return (
        [(images[matches.images[row.path]], row) for row in rows if row.path in matches.images],
        [(row, reasons[row.path in ambiguous]) for row in rows if row.path not in matches.images],
    )


def index_of(images: Sequence[Picture]) -> NameIndex:
    """Return the index of some pictures' images."""
    return NameIndex([(picture.path, picture.location) for picture in images])


def _confidence(row: LabelRow) -> float:
    return 1.0 if row.box is None or row.box.confidence is None else row.box.confidence


def _distinct(usable: list[tuple[Picture, LabelRow]]) -> tuple[list[Picture], list[Remark]]:
    """Return the boxes in an order that their file's has no part in, and those that repeat one."""
    distinct, repeats = dict[tuple, Picture](), []
    for picture, row in sorted(usable, key=lambda pair: (-_confidence(pair[1]), pair[1].label)):
        assert picture.box is not None
        if (key := (picture.path, picture.box.corners)) in distinct:
            repeats.append(Remark(picture.name, "another box has the same corners"))
        else:
            distinct[key] = picture._replace(box=picture.box._replace(detector_class=row.label))
    return [distinct[key] for key in sorted(distinct)], repeats


def _tell_of_classes(listed: list[Picture]) -> None:
    counts = collections.Counter(p.box.detector_class for p in listed if p.box)
    if len(counts) > 1:
        say(f"The detector's own classes are {left_out.class_counts(counts)}.")
    if others := counts["person"] + counts["vehicle"] if counts[megadetector.ANIMAL] else 0:
        warn(
            f"The detector saw a person or a vehicle in {counted(others, 'box')}. Each gets one of "
            "your classes too, so give examples of those."
        )


def pile_of_boxes(flags: BoxFlags, whole: Listing, encoding: str | None) -> Listing:
    """Return the boxes that `--boxes` has in a pile's images."""
    if not 0 <= flags.min_confidence <= 1:
        raise InputError(f"--min_box_confidence must be from 0 to 1, not {flags.min_confidence}.")
    index = index_of(whole.pictures)
    file, root = read_file(flags.path, index, encoding)
    pairs, strays = with_images(flags.path, file.rows, whole.pictures, index, root)
    failed = {picture.path for picture, row in pairs if row.why_none == megadetector.FAILED}
    pairs = [(picture, row) for picture, row in pairs if row.box]
    strong = [pair for pair in pairs if _confidence(pair[1]) >= flags.min_confidence]
    label_rows.check_rows(str(flags.path), len(strong))
    say(f"The boxes are read from {flags.path}, as {file.form}.")
    if flags.min_confidence and all(row.box and row.box.confidence is None for _, row in pairs):
        warn(f"{flags.path} gives its boxes no confidence, so --min_box_confidence drops none.")
    elif not flags.min_confidence and (
        n := sum(_confidence(r) < _USUAL_THRESHOLD for _, r in pairs)
    ):
        warn(
            f"The detector's confidence is under {_USUAL_THRESHOLD} for {counted(n, 'box')}. "
            f"--min_box_confidence={_USUAL_THRESHOLD} leaves those out."
        )
    usable, unusable = in_their_images(strong)
    listed, repeats = _distinct(usable)
    skipped = [Remark(row.path, why) for row, why in strays if row.box] + unusable + repeats
    skipped += [
        Remark(picture.path, left_out.WEAK_BOX)
        for picture, row in pairs
        if _confidence(row) < flags.min_confidence
    ]
    if not listed:
        first = " The first, in {}: {}.".format(*skipped[0]) if skipped else ""
        raise InputError(f"No box of --boxes={flags.path} can be used.{first}")
    boxed = {picture.path for picture in listed}
    bare = [
        Remark(p.path, "the detector failed on it" if p.path in failed else left_out.NO_BOX)
        for p in whole.pictures
        if p.path not in boxed
    ]
    _tell_of_classes(listed)
    return Listing(listed, whole.skipped + bare, skipped)
