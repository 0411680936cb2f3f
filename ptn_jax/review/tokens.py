"""This module gives each review a token that lasts, so that an open tab goes on after a restart.

It comes from a secret in the user's cache, and not from the run's folder, which may be shared.
"""

import contextlib
import hmac
import os
import secrets
from pathlib import Path

from ptn_jax.system import files

_SECRET_BYTES = 32


def _users_secret() -> bytes | None:
    """Return the user's secret, or None where it can't be kept from other users."""
    folder, user = files.cache_folder(), getattr(os, "getuid", lambda: 0)()
    if folder is None:
        return None
    with contextlib.suppress(OSError):
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        with open(os.open(folder / f"review-secret-{user}", flags, 0o600), "rb+") as stream:
            status = os.fstat(stream.fileno())
            if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o077):
                return None
            if len(secret := stream.read()) < _SECRET_BYTES:
                stream.seek(0)
                stream.write(secret := secrets.token_bytes(_SECRET_BYTES))
            return secret
    return None


def of_folder(out: Path) -> str:
    """Return the token of a review's folder, or a new one if no secret can be kept."""
    secret = _users_secret() or secrets.token_bytes(_SECRET_BYTES)
    return hmac.new(secret, os.fsencode(out.resolve()), "sha256").hexdigest()[:32]
