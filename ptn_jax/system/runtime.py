"""Process-wide settings that make JAX start and run faster."""

import contextlib
import ctypes
import functools
import os
import sys

import jax

from ptn_jax.system.files import cache_folder

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


@functools.cache
def keep_compiled_programs() -> None:
    """Cache compiled programs on disk, unless the user has set a cache of their own."""
    folder = cache_folder() / "compiled"
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def reuse_freed_memory() -> None:
    """Stop glibc from unmapping each step's buffers: faulting them in again costs a fifth."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
            mallopt(_M_ARENA_MAX, 1)
