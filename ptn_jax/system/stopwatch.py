"""This module times JAX's work without the time that it spends compiling."""

import time
from collections.abc import Callable
from typing import TypeVar

import jax

Result = TypeVar("Result")


def without_compiling(work: Callable[[], Result]) -> tuple[Result, float]:
    """Return the work's result, and its seconds less those of tracing, lowering and compiling."""
    spans: list[tuple[float, float]] = []

    def note(event: str, start_time: float, end_time: float, **kwargs: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(note)
    began = time.perf_counter()
    try:
        result = work()
    finally:
        jax.monitoring.unregister_event_time_span_listener(note)
    seconds, covered_until = time.perf_counter() - began, 0.0
    for start, end in sorted(spans):  # Spans overlap, since programs are traced inside others.
        seconds -= max(end - max(start, covered_until), 0)
        covered_until = max(covered_until, end)
    return result, max(seconds, 0)
