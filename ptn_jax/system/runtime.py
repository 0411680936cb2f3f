"""This module changes settings of the whole process, so only the commands call it."""

import atexit
import contextlib
import ctypes
import functools
import gc
import logging
import os
import sys
import warnings
from typing import Any

from ptn_jax.cores import CORES
from ptn_jax.system.files import cache_folder

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_HUGE_BYTES = 2**29


def _jax_option(name: str) -> Any:
    """Return one of JAX's options, from the environment if JAX is not yet imported."""
    if "jax" in sys.modules:
        return getattr(sys.modules["jax"].config, name)
    return os.environ.get(name.upper())


def _set_jax_option(name: str, value: object) -> None:
    """Set one of JAX's options without importing JAX, which takes seconds and may not be needed."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(value)


def configure(*, is_quiet: bool = True) -> None:
    """Set the process up for a command: its precision, logging, compile cache and memory."""
    _set_jax_option("jax_enable_x64", False)  # every result is defined in float32
    # After each product, OpenBLAS's threads would spin for 2²⁸ cycles on cores that others need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if is_quiet:
        quieten_libraries()
    keep_compiled_programs()
    reuse_freed_memory()
    atexit.register(gc.freeze)  # Collecting all of JAX's objects would slow the exit.


@functools.cache
def quieten_libraries() -> None:
    """Stop other libraries from logging tracebacks of failures that we report in one line."""
    for library in ("absl", "asyncio", "gcsfs", "huggingface_hub", "tifffile"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    os.environ.setdefault("HF_HUB_VERBOSITY", "error")
    warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
    warnings.filterwarnings(
        "ignore", module="PIL"
    )  # It warns of metadata, and of sizes that we check.

    # Orbax closes its event loop at the first failed read or write, with others under way. Each
    # then fails to report back, on a thread of TensorStore's.
    report = sys.unraisablehook

    def ignore_late_replies(unraisable: Any) -> None:
        if unraisable.object is not None or str(unraisable.exc_value) != "Event loop is closed":
            report(unraisable)

    sys.unraisablehook = ignore_late_replies


def keep_compiled_programs() -> None:
    """Cache compiled programs on disk, unless the user has set a cache of their own."""
    if _jax_option("jax_compilation_cache_dir") is not None:
        return
    if folder := cache_folder():
        _set_jax_option("jax_compilation_cache_dir", str(folder / "compiled"))
        _set_jax_option("jax_persistent_cache_min_compile_time_secs", 0)


def share_the_gpu() -> None:
    """Take a GPU's memory only as it is needed. JAX would otherwise hold three quarters of it."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def use_cores(most: int) -> None:
    """Present the CPU as several devices, which keeps its cores busier than threads do."""
    is_chosen = int(_jax_option("jax_num_cpu_devices") or 0) > 0
    if is_chosen or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    with contextlib.suppress(RuntimeError):  # JAX has started already
        _set_jax_option("jax_num_cpu_devices", min(most, 2 ** (CORES.bit_length() - 1)))


def reuse_freed_memory() -> None:
    """Stop glibc from unmapping each step's buffers: faulting them in again costs a fifth.

    Huge ones are still unmapped: on the heap they rarely fit their old place, and count twice.
    """
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            # Older versions allow no more than 32 MiB.
            if not mallopt(_M_MMAP_THRESHOLD, _HUGE_BYTES):
                mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
            mallopt(_M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Give free heap memory back to the system. Compiling leaves much of it in small holes."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
