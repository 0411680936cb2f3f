"""This module defines the one error that bad input raises, and helps to word its messages."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence


class InputError(ValueError):
    """The input can't be used. The message names the file or flag, the cause and the remedy."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the known ones."""
    return InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(known)}.")


def first_few(names: Sequence[str], most: int, separator: str = ", ", last: str = " ") -> str:
    """Return the first names and a count of the rest, with `last` before that count."""
    rest = f"{last}and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 box" and "2,000 boxes"."""
    ending = "" if count == 1 else "es" if noun.endswith(("s", "x")) else "s"
    return f"{count:,} {noun}{ending}"


def brief(error: BaseException) -> str:
    """Return the first line of another library's error, to quote in one of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


@contextlib.contextmanager
def reading(name: object, kind: str) -> Iterator[None]:
    """Report any error inside as a fault of the file, since damaged bytes can raise anything."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or name} does not exist.") from error
    except PermissionError as error:
        raise InputError(f"{name} can't be read: permission denied.") from error
    except Exception as error:
        raise InputError(
            f"{name} is not a readable {kind}: it is truncated or damaged ({brief(error)}). "
            "Copy or download it again."
        ) from error
