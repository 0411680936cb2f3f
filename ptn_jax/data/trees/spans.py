"""This module reads a part of one large file as if it were a file of its own."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

from ptn_jax.system.files import writing

ReadAt = Callable[[int, int], bytes]  # It takes a place in the large file, and a number of bytes.


class Span(NamedTuple):
    """A span is where one file's bytes lie within a larger one."""

    start: int
    size: int


class _SpanStream(io.RawIOBase):
    def __init__(self, read_at: ReadAt, span: Span) -> None:
        self._read_at, self._span, self._place = read_at, span, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(offset + (0, self._place, self._span.size)[whence], 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._span.size - self._place)
        content = self._read_at(self._span.start + self._place, wanted) if wanted > 0 else b""
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)


def open_span(read_at: ReadAt, span: Span) -> IO[bytes]:
    """Return a stream of a span, which reads only as much as it is asked for."""
    return io.BufferedReader(_SpanStream(read_at, span))


def reader_of(path: str) -> ReadAt:
    """Return a reader of a file on the disk. It keeps nothing open, since shards are many."""

    def read_at(place: int, count: int) -> bytes:
        with open(path, "rb") as stream:
            stream.seek(place)
            return stream.read(count)

    return read_at


class Spool:
    """A spool is a nameless temporary file, for the members of what can't be read out of order."""

    def __init__(self) -> None:
        with writing(Path(tempfile.gettempdir())):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def add(self, pieces: Iterable[bytes]) -> Span:
        """Append one member, and return where it lies."""
        start = self._size
        for piece in pieces:
            with self._lock, writing(Path(tempfile.gettempdir())):
                self._file.seek(self._size)
                self._size += self._file.write(piece)
                self._file.flush()
        return Span(start, self._size - start)

    def read_at(self, place: int, count: int) -> bytes:
        """Return some of the spool's bytes. Several threads may call this at once."""
        with self._lock:
            self._file.seek(place)
            return self._file.read(count)
