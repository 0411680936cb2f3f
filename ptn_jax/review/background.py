"""This module runs work in the background for as long as the page is served."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from ptn_jax.errors import InputError
from ptn_jax.review.session import Session

_SECONDS_BETWEEN_HASHINGS = 5


@contextlib.contextmanager
def running(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` in a thread. On leaving, set the event that it was given, and wait for it."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def hashing_pixels(session: Session) -> contextlib.AbstractContextManager:
    """Hash decided images in the background, so that a key press never waits for decoding."""

    def keep_up(stop: threading.Event) -> None:
        is_last = False
        while not is_last:
            is_last = stop.wait(_SECONDS_BETWEEN_HASHINGS)
            with contextlib.suppress(InputError):  # The page reports a full disk.
                session.hash_pixels()

    return running(keep_up)
