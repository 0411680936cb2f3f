"""`ptn_jax.load_model` opens a saved model, to label images from Python."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, ImageOps

from ptn_jax.data.trees.tree import Tree
from ptn_jax.errors import InputError
from ptn_jax.labeling import predicting
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.model.classification import Classification
from ptn_jax.labeling.run_folder import publishing
from ptn_jax.labeling.run_folder.saved_model import SavedModel

_MODES_OF_PNG = ("1", "L", "LA", "P", "RGB", "RGBA")


@dataclass(frozen=True, eq=False)
class ImageClassification(Classification):
    """This is a `Classification` of images, in which `none_of_these` has a score for each.

    Attributes:
        names: each image's path, or `images[3]` and the like for one that was given in memory.
    """

    names: tuple[str, ...] = ()


def _is_one_image(images: Any) -> bool:
    if isinstance(images, str | os.PathLike | Image.Image) or not hasattr(images, "__iter__"):
        return True
    shape: tuple[int, ...] = getattr(images, "shape", ())
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)


def _pixels(name: str, image: Any, *, has_float_range: bool) -> np.ndarray:
    """Return an array as an image file would hold it, or raise if its meaning is unclear."""
    pixels = np.asarray(image)
    is_channels_first = pixels.ndim == 3 and pixels.shape[0] in (1, 3) and pixels.shape[2] > 16
    if (
        isinstance(image, list)
        or pixels.dtype.kind not in "buif"
        or pixels.ndim not in (2, 3)
        or not pixels.size
        or is_channels_first
    ):
        raise InputError(
            f"{name} must be a path, a Pillow image, or an array of height × width × channels, not "
            f"{type(image).__name__} of the shape {pixels.shape}."
        )
    is_float, is_wide_integer = pixels.dtype.kind == "f", pixels.dtype == np.int64
    if (is_float and not has_float_range) or is_wide_integer:
        white = 1 if is_float else 255
        if not 0 <= pixels.min() <= pixels.max() <= white:
            raise InputError(
                f"{name} has values from {pixels.min():g} to {pixels.max():g}. Give floats from 0 "
                "to 1, or uint8, with no normalisation."
            )
        return (pixels * (255 / white)).round().astype(np.uint8)
    return pixels.astype(np.float32) if is_float else pixels


def _as_file(image: Image.Image | np.ndarray) -> IO[bytes]:
    """Return an image as a lossless file in memory, so that it is read just as files are."""
    stream = io.BytesIO()
    if isinstance(image, Image.Image):
        try:
            upright = ImageOps.exif_transpose(image)
        except (AssertionError, AttributeError, ValueError):
            raise InputError("its file has been closed; call its `load()` before that") from None
        upright.save(stream, "PNG" if upright.mode in _MODES_OF_PNG else "TIFF", compress_level=0)
    elif image.dtype == np.uint8 and image.shape[2:] in ((), (2,), (3,), (4,)):
        Image.fromarray(image).save(stream, "PNG", compress_level=0)
    else:
        import tifffile

        tifffile.imwrite(stream, np.squeeze(image), photometric="minisblack", planarconfig="contig")
    stream.seek(0)
    return stream


class Model:
    """This is the model of a run of `ptn label` or `ptn review`. `load_model` returns one."""

    def __init__(self, saved: SavedModel) -> None:
        self._saved = saved

    @property
    def classes(self) -> np.ndarray:
        """Return the classes' names, in the order of the probabilities' columns."""
        return np.array(self._saved.classes)

    def _pictures(self, images: Any) -> list[Picture]:
        in_memory: dict[str, Image.Image | np.ndarray] = {}
        memory = Tree("", [], lambda name: _as_file(in_memory[name]))
        rendering, listed = self._saved.rendering, list[Picture]()
        has_float_range = bool(rendering.pixel_range or "float32" in rendering.pile_ranges.chosen)
        for number, image in enumerate([images] if _is_one_image(images) else images):
            name = f"images[{number}]"
            if isinstance(image, str | os.PathLike):
                path = Path(image).expanduser()
                for picture in pictures.pile(name, path).pictures:
                    is_inside = path.is_dir() or picture.archive
                    listed.append(
                        picture._replace(path=str(path / picture.path if is_inside else path))
                    )
            else:
                is_array = not isinstance(image, Image.Image)
                in_memory[name] = (
                    _pixels(name, image, has_float_range=has_float_range) if is_array else image
                )
                listed.append(Picture(name, "", memory, name))
        return listed

    def predict(self, images: Any) -> ImageClassification:
        """Label images as `ptn predict` does, with a row for each in the order given.

        Args:
            images: one image, or a sequence of them. Each is a file's path, a Pillow image, or an
                array of height × width × channels in RGB order: uint8, or floats from 0 to 1. The
                path of a folder or an archive stands for all its images, sorted by name.

        Raises:
            InputError: if any image can't be used. The message names it.
        """
        if not (listed := self._pictures(images)):
            raise InputError("images is empty. Give one or more to label.")
        embedded, _, probabilities, none_of_these = predicting.predict_pictures(
            self._saved, listed, "the images", uses_cache=False
        )
        for name, reason in embedded.skipped:
            raise InputError(f"{name} can't be used: {reason}.")
        row_of = {picture.path: row for row, picture in enumerate(embedded.pictures)}
        rows = [row_of[picture.path] for picture in listed]  # A file may be given twice.
        return ImageClassification(
            labels=self.classes[probabilities.argmax(1)[rows]],
            probabilities=probabilities[rows],
            classes=self.classes,
            none_of_these=none_of_these[rows],
            names=tuple(picture.path for picture in listed),
        )


def load_model(folder: str | os.PathLike[str]) -> Model:
    """Open the model in the `--out` folder of `ptn label` or `ptn review`. It needs no network.

    Raises:
        InputError: if the folder holds no model that can be read.
    """
    return Model(publishing.model_in(Path(folder).expanduser()))
