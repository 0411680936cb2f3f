"""Guessing the code page of short text. General detectors need more than a few class names."""

import re
from collections.abc import Callable


def _lead_byte(low: int, high: int) -> Callable[[bytes], bool]:
    return lambda code: len(code) == 2 and low <= code[0] <= high and code[1] >= 0xA1


# Each standard puts its everyday characters in one block. Garbled text falls all over the table.
_IS_EVERYDAY: dict[str, Callable[[bytes], bool]] = {
    "cp932": lambda code: len(code) == 2 and (0x81 <= code[0] <= 0x83 or 0x88 <= code[0] <= 0x98),
    "cp949": _lead_byte(0xB0, 0xC8),
    "gbk": lambda code: _lead_byte(0xB0, 0xD7)(code) or _lead_byte(0xA1, 0xA3)(code),
    "big5": lambda code: len(code) == 2 and 0xA4 <= code[0] <= 0xC6,
}
_LEAST_EVERYDAY_SHARE = 0.7
_LEAST_HANGUL = 5  # fewer than this could well be Chinese, whose block holds Korean's


def is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _everyday_share(raw: bytes, encoding: str) -> float:
    try:
        letters = {letter for letter in raw.decode(encoding) if not letter.isascii()}
        codes = [letter.encode(encoding) for letter in letters]
    except UnicodeError:
        return 0
    if encoding == "cp949" and len(codes) < _LEAST_HANGUL:
        return 0
    return sum(map(_IS_EVERYDAY[encoding], codes)) / max(len(codes), 1)


def _is_cyrillic(raw: bytes, encoding: str) -> bool:
    words = re.findall(r"[^\0-\x7f]+", raw.decode(encoding, "replace"))
    is_word = re.compile("[А-ЯЁ]?[а-яёіїє]*|[А-ЯЁ]+").fullmatch
    return all(map(is_word, words)) and max(map(len, words), default=0) >= 3


def of_script(raw: bytes, cyrillic: str) -> str | None:
    """The code page of text that is not Western, whose accents stand among plain letters."""
    lone_accents = re.findall(rb"(?<=[A-Za-z])[\x80-\xff](?=[A-Za-z])", raw)
    if 2 * len(lone_accents) > len(re.findall(rb"[\x80-\xff]", raw)) and b"\x83" not in raw:
        return None
    shares = {encoding: _everyday_share(raw, encoding) for encoding in _IS_EVERYDAY}
    best = max(shares, key=shares.__getitem__)
    if _is_cyrillic(raw, cyrillic) and shares[best] < 1:
        return cyrillic
    return best if shares[best] >= _LEAST_EVERYDAY_SHARE else None
