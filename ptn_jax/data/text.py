"""This module turns bytes into text, in the encoding that the user names or that chardet finds."""

import codecs
import contextlib
import io
from collections.abc import Iterator

from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

# Their bytes are all ASCII, so plain text that holds "~{" or "+AGE-" could be taken for them.
_NEVER_GUESSED = ("hz", "utf-7")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def check_encoding(name: str | None) -> None:
    """Raise unless `--encoding` is empty or names an encoding of text."""
    try:
        b"\0\0\0\0".decode(codecs.lookup(name or "utf-8").name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding={name} is not known. Give a name such as utf-8, cp1252, cp1251, gbk or "
            "shift_jis."
        ) from None


def encoding_of(source: str, raw: bytes, chosen: str | None) -> str:
    """Return the chosen encoding, or else a guess, with a warning if that may well be wrong."""
    if chosen and not raw.startswith(_BYTE_ORDER_MARKS):  # Such a file names its own.
        return chosen
    import chardet  # It is slow to import.

    guess = chardet.detect(
        raw, max_bytes=len(raw) + 1, prefer_superset=True, exclude_encodings=_NEVER_GUESSED
    )
    encoding = guess["encoding"] or "utf-8"
    if not (encoding.lower().startswith("utf") or raw.isascii()):
        warn(
            f"The text in {source} is not in UTF-8, and was read as {encoding}. If any name is "
            "garbled, give --encoding."
        )
    return encoding


@contextlib.contextmanager
def reading_text(source: str, raw: bytes, encoding: str) -> Iterator[io.TextIOWrapper]:
    """Yield some bytes as a stream of text, with its line ends as they are."""
    try:
        yield io.TextIOWrapper(io.BytesIO(raw.removeprefix(codecs.BOM_UTF8)), encoding, newline="")
    except UnicodeError as error:
        raise InputError(
            f"{source} is not text in {encoding} ({error}). Give its --encoding, or save it as "
            "UTF-8."
        ) from None


def decoded(source: str, raw: bytes, chosen: str | None) -> str:
    """Return the whole text of a file."""
    with reading_text(source, raw, encoding_of(source, raw, chosen)) as stream:
        return stream.read()
