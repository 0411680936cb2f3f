"""Work that runs beside the page for as long as it is served."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from ptn_jax.errors import InputError
from ptn_jax.review.session import Session

_SECONDS_BETWEEN_HASHINGS = 5


@contextlib.contextmanager
def running(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """`work` is given the event that tells it to stop, and is waited for."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def hashing_pixels(session: Session) -> contextlib.AbstractContextManager:
    """Large photos take longer to decode than a key may."""

    def keep_up(stop: threading.Event) -> None:
        is_last = False
        while not is_last:
            is_last = stop.wait(_SECONDS_BETWEEN_HASHINGS)
            with contextlib.suppress(InputError):  # the disk is full, which the page reports
                session.hash_pixels()

    return running(keep_up)
