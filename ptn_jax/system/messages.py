"""Progress bars and warnings, on standard error, from the lead host."""

import sys

from tqdm import tqdm

from ptn_jax.system import hosts


def say(text: str) -> None:
    if hosts.is_lead():
        tqdm.write(text, file=sys.stderr)


def warn(text: str) -> None:
    say(f"Warning: {text}")


def progress(title: str, total: int, unit: str, done: int = 0) -> tqdm:
    """A bar that stays out of the way of short jobs, and doesn't flood a log file."""
    interval = 0.2 if sys.stderr.isatty() else 10
    hidden = not hosts.is_lead()
    return tqdm(
        desc=title,
        total=total,
        unit=unit,
        initial=done,
        mininterval=interval,
        delay=1,
        disable=hidden,
    )
