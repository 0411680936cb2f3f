"""What the benchmarks share: the data, timing, and fresh processes."""

import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def data(name: str) -> Path:
    if "PTN_DATA" not in os.environ:
        sys.exit("Set PTN_DATA to the folder of real data that docs/development.md describes.")
    return Path(os.environ["PTN_DATA"], name)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def first_and_median(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """The first call's seconds, which include compiling, and the median of later calls'."""
    first, *later = (timed(work)[0] for _ in range(1 + repeats))
    return first, statistics.median(later)


def peak_gib() -> float:
    """This process's peak resident memory. `getrusage` would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def _with_peak(function: Callable, *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), peak_gib()


def alone(function: Callable, *arguments: Any) -> tuple[Any, float]:
    """The result of a call in a new process, and that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def as_the_commands_do() -> None:
    from ptn_jax.system import devices, runtime

    runtime.reuse_freed_memory()
    devices.use_cores(2)
