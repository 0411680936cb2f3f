"""This module notices files that are removed or replaced while a review is running."""

import os

from ptn_jax.errors import first_few
from ptn_jax.labeling.embedding.identity import hash_of_pixels, parts_of
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system.digests import digest

REMOVED, REPLACED = "File removed", "File replaced"


class ChangedFiles:
    """This class tells whether a file is still the image that was embedded.

    It reads a file again only when its size or its times change.
    """

    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        self._verdicts: dict[str, tuple[tuple, str]] = {}
        self.problems: dict[str, str] = {}  # It maps each changed file's name to what happened.

    def _problem_of_content(self, picture: Picture, content: str, pixels: str | None) -> str:
        """Return `REPLACED` if a file has other bytes and other pixels now, and else ""."""
        if self._loader.known_content(picture) == content:
            return ""
        try:
            stored = picture.read()
            is_same = picture.content_of(digest(stored)) == content or (
                pixels and hash_of_pixels(stored) == parts_of(pixels)[0]
            )
        except Exception:  # A file that can't be read is not the image that it was.
            is_same = False
        return "" if is_same else REPLACED

    def problem(self, picture: Picture, content: str, pixels: str | None) -> str:
        """Return what has become of a file, or "" if it has this content or this hash of pixels."""
        try:
            status = os.stat(picture.archive or picture.location)
        except OSError:
            problem = REMOVED
        else:
            stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
            if self._verdicts.get(picture.name, (None,))[0] != stamp:
                self._verdicts[picture.name] = (
                    stamp,
                    self._problem_of_content(picture, content, pixels),
                )
            problem = self._verdicts[picture.name][1]
        if problem:
            self.problems[picture.name] = problem
        else:
            self.problems.pop(picture.name, None)
        return problem

    def sentence(self) -> str:
        """Return what to tell the person of the changed files, or "" if there are none."""
        if not self.problems:
            return ""
        return (
            f"These files were removed or replaced during the review, and get no label: "
            f"{first_few(sorted(self.problems), 3)}. Run the command again to label new ones."
        )
