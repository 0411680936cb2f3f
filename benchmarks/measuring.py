"""This module gives the benchmarks their data, their timing, and fresh processes."""

import contextlib
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

PTN = [sys.executable, "-c", "from ptn_jax.launch.cli import main; main()"]


def data(name: str) -> Path:
    """Return a path in the folder of real data, or exit if `PTN_DATA` names none."""
    if "PTN_DATA" not in os.environ:
        sys.exit("Set PTN_DATA to the folder of real data that docs/development.md describes.")
    return Path(os.environ["PTN_DATA"], name)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that the work takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def first_and_median(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """Return the first call's seconds, which include compiling, and the later calls' median."""
    first, *later = (timed(work)[0] for _ in range(1 + repeats))
    return first, statistics.median(later or [first])


def peak_gib() -> float:
    """Return this process's peak resident memory. `getrusage` would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def _with_peak(function: Callable, *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), peak_gib()


def alone(function: Callable, *arguments: Any) -> tuple[Any, float]:
    """Return the result of a call in a new process, and that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


_work: list[Callable[[], Any]] = []  # in a process of `in_turns`


def _prepare(make: Callable[..., Callable[[], Any]], *arguments: Any) -> float:
    _work.append(make(*arguments))
    return timed(_work[0])[0]


def _turn(calls: int) -> list[float]:
    return [timed(_work[0])[0] for _ in range(calls)]


def in_turns(sides: list[tuple], rounds: int, calls: int) -> list[tuple[float, float, float]]:
    """Return each side's first and median seconds and its peak GiB, each in its own process.

    A side is a function that makes the work, and its arguments. The sides take turns, because a
    shared machine's speed drifts.
    """
    spawn = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in sides]
        first = [
            pool.submit(_prepare, *side).result() for pool, side in zip(pools, sides, strict=True)
        ]
        times = [[pool.submit(_turn, calls).result() for pool in pools] for _ in range(rounds)]
        peaks = [pool.submit(peak_gib).result() for pool in pools]
    return list(zip(first, np.median(times, (0, 2)), peaks, strict=True))


def as_the_commands_do() -> None:
    """Set this process up as a command does, so that the times are those that a user gets."""
    from ptn_jax.system import runtime

    runtime.configure()
    runtime.use_cores(2)


def print_table(title: str, rows: dict[str, dict[str, float]]) -> None:
    """Print figures as a Markdown table, with a last row of means."""
    columns = list(next(iter(rows.values())))
    means = {column: np.mean([row[column] for row in rows.values()]) for column in columns}
    print(f"\n| {title} | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for name, row in (rows | {"mean": means}).items():
        print(f"| {name} | {' | '.join(f'{row[column]:.1f}' for column in columns)} |", flush=True)
