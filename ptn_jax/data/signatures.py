"""Telling files apart by their first bytes."""

import re

from ptn_jax.errors import InputError

HEAD_BYTES = 512

_KINDS = {
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ\0|.{257}ustar",
    "pickle": rb"\x80[\x02-\x05]|\([dl]p\d|[}\]]q[\0\x01]|c(collections|numpy\S*)\n",
}


def kind(head: bytes) -> str | None:
    """One of "zip", "tar" (or another compressed file) and "pickle"."""
    return next((name for name, mark in _KINDS.items() if re.match(mark, head, re.DOTALL)), None)


def impostor(head: bytes) -> str | None:
    """What a failed download left in a data file's place."""
    if not head:
        return "it is empty"
    if head.startswith(b"version https://git-lfs"):
        return "it is a Git LFS pointer, not the data; `git lfs pull` fetches that"
    if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)", head, re.IGNORECASE):
        return "it is a web page (HTML), saved in place of the download"
    return None


def refuse_impostor(name: object, head: bytes) -> None:
    if reason := impostor(head):
        raise InputError(f"{name} can't be used: {reason}. Download the file itself again.")
