"""This module computes the hashes that decide whether a stored result still holds."""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Return a hash of bytes, arrays, JSON values and dicts of them, as 32 hexadecimal digits."""
    hashed = hashlib.sha256()

    def add(part: Any) -> None:
        if isinstance(part, dict):
            for key in sorted(part):
                add(key)
                add(part[key])
        elif isinstance(part, bytes):
            hashed.update(b"%d:" % len(part))
            hashed.update(part)
        elif hasattr(part, "shape"):
            array = np.ascontiguousarray(part)
            add([array.dtype.name, part.shape])
            hashed.update(array.reshape(-1).view(np.uint8).data)
        else:
            add(json.dumps(part).encode())

    for part in parts:
        add(part)
    return hashed.hexdigest()[:32]
