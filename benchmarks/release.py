"""An earlier release, to time today's code beside."""

import atexit
import contextlib
import functools
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

NAME = "c378469"
ROOT = Path(__file__).parent.parent
PTN = [sys.executable, "-c", "from ptn_jax.launch.cli import main; main()"]


@functools.cache
def unpacked() -> str:
    """Its PYTHONPATH."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    tar = subprocess.run(["git", "archive", NAME], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as archive:
        members = [own for own in archive if own.name.startswith(("ptn_jax", "launch", "configs"))]
        archive.extractall(folder, members, filter="data")
    for package in ("launch", "configs"):
        (folder / package).rename(folder / "ptn_jax" / package)
    return str(folder)


def environments(folder: Path) -> dict[str, dict[str, str]]:
    """Ours and its, each with a cache of its own. Run commands away from the repository."""
    return {
        "ours": os.environ | {"PTN_CACHE": str(folder / "our_cache")},
        NAME: os.environ | {"PTN_CACHE": str(folder / "its_cache"), "PYTHONPATH": unpacked()},
    }


@contextlib.contextmanager
def in_new_processes() -> Iterator[None]:
    """Those that `measuring.alone` starts then import the release."""
    sys.path.insert(0, unpacked())
    try:
        yield
    finally:
        sys.path.remove(unpacked())


def compared(ours: float, its: float) -> str:
    return f"{ours:.2f} s; release {NAME} {its:.2f} s; {its / ours:.2f}× as soon"
