"""This module prints progress and warnings on standard error, from the lead host."""

import re
import sys

from tqdm import tqdm

from ptn_jax.system import hosts

# These would move the cursor, change colours or reverse the text. A new line that is indented is
# a message's own.
_CONTROLS = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]|\n(?!  )"
)


def printable(text: str) -> str:
    """Return a message with its control characters escaped, since files' names can hold any."""
    return _CONTROLS.sub(lambda control: control[0].encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    """Print a message."""
    if hosts.is_lead():
        tqdm.write(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    """Print a message as a warning."""
    say(f"Warning: {text}")


def progress(title: str, total: int, unit: str, done: int = 0) -> tqdm:
    """Return a bar that stays out of the way of short jobs, and doesn't flood a log file."""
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
