"""This module tells files apart by their first bytes."""

import re

from ptn_jax.errors import InputError

HEAD_BYTES = 512
NO_IMAGE = "it is not in a known image format"
SHARD_SUFFIX = re.compile(r"\.(zip|parquet|tar(\.(gz|bz2|xz))?|tgz)$", re.IGNORECASE)

_KINDS = {
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ\0|.{257}ustar",
    "parquet": rb"PAR1",
    "pickle": rb"\x80[\x02-\x05]|\([dl]p\d|[}\]]q[\0\x01]|c(collections|numpy\S*)\n",
}
# By Pillow's names. Its other readers are not used: some of them start outside programs.
_IMAGE_FORMATS = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n",
    "WEBP": rb"RIFF.{4}WEBP",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "AVIF": rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,6}avi[fs])",
    "HEIF": rb".{4}ftyp(he[iv][cxms]|m[is]f1)",
    "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "PPM": rb"P[1-6f](\s|#[^\n]*\n)+\d+(\s|#[^\n]*\n)+\d+\s",
}
_FORMATS_NOT_READ = {
    "DICOM": rb".{128}DICM",
    "FITS": rb"SIMPLE  =",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS",
    "PDF": rb"%PDF",
    "SVG": rb"(\xef\xbb\xbf)?\s*(<\?xml.*)?<svg",
    "NumPy": rb"\x93NUMPY",
    "Windows icon": rb"\0\0\x01\0",
    "video": rb".{4}ftyp|RIFF.{4}AVI |\x1aE\xdf\xa3",
}
_WEB_PAGE = (
    rb"(\xef\xbb\xbf)?\s*(<\?xml.*?>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body|error>)"
)


def _first_match(marks: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, mark in marks.items() if re.match(mark, head, re.DOTALL)), None)


def kind(head: bytes) -> str | None:
    """Return "zip", "tar" (for any compressed file too), "parquet", "pickle" or None."""
    return _first_match(_KINDS, head)


def image_format(head: bytes) -> str | None:
    """Return Pillow's name for an image's format, or None if it is none that we read."""
    return _first_match(_IMAGE_FORMATS, head)


def is_shard_name(name: str) -> bool:
    """Return whether a name is that of a zip, a tar or a Parquet file."""
    return bool(SHARD_SUFFIX.search(name))


def format_not_read(head: bytes) -> str | None:
    """Return the name of a file's format, if that is one of pictures which we don't read."""
    return _first_match(_FORMATS_NOT_READ, head)


def why_no_image(head: bytes) -> str:
    """Return why a file that is in none of our image formats is left out."""
    if name := format_not_read(head):
        return f"it is in the {name} format, which is not read; convert it to PNG or TIFF"
    return impostor(head) or NO_IMAGE


def impostor(head: bytes) -> str | None:
    """Return what a failed download has left in a file's place, or None if it looks real."""
    if not head:
        return "it is empty"
    if head.startswith(b"version https://git-lfs"):
        return "it is a Git LFS pointer, not the data; `git lfs pull` fetches that"
    if re.match(_WEB_PAGE, head, re.IGNORECASE | re.DOTALL):
        return "it is a web page (HTML), saved in place of the download"
    return None


def refuse_impostor(name: object, head: bytes) -> None:
    """Raise if a file is empty, or is what a failed download leaves."""
    if reason := impostor(head):
        raise InputError(f"{name} can't be used: {reason}. Download the file itself again.")
