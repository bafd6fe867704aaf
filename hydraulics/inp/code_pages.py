"""Telling the encoding of a text that has no byte-order mark."""

import re

_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
# Accents that stand side by side in western words, as in estação, créée, Größe and compañía.
_WESTERN_PAIR = re.compile("ç[ãõáéêíóúàâôû]|[äöü]ß|é[éèçâ]|ñ[áéíóú]|[áéíóú]ñ|ää|öö|åå|ß[äöü]")
# Phonetic signs, which nobody types. GBK's 水, water, is one of them when read as UTF-8.
_PHONETIC = re.compile("[\u0260-\u02af\u02e0-\u02ff]")
_PHONETIC_FIRSTS = b"\xc9\xca\xcb"  # their first bytes, which are far quicker to look for


def unmarked_encoding(data: bytes) -> str | None:
    """One that gives these very bytes back when the text is encoded; None if it is not text."""
    if b"\0" in data.rstrip(b"\0"):
        return _utf16(data)
    if data.isascii():
        return "utf-8"
    if _fits(data, "utf-8"):
        has_signs = any(byte in data for byte in _PHONETIC_FIRSTS) and _is_phonetic(data)
        return "gbk" if has_signs and _fits(data, "gbk") else "utf-8"
    chinese = _fits(data, "gbk")
    if chinese and sum(map(_chinese_weight, _HIGH_BYTES.finditer(data))) > 0:
        return "gbk"
    return "cp1252" if _fits(data, "cp1252") else "gbk" if chinese else "latin-1"


def stray_byte(data: bytes) -> int | None:
    """Where a text that is mostly UTF-8 has something else, as when two editors have saved it."""
    runs = list(_HIGH_BYTES.finditer(data))
    strays = [run for run in runs if not _fits(run[0], "utf-8")]
    if not strays or len(strays) > len(runs) / 2:
        return None
    # By chance, some short words in GBK are valid UTF-8.
    chinese = sum(len(run[0]) > 1 for run in strays) > len(runs) / 10 and _fits(data, "gbk")
    return None if chinese else strays[0].start()


def _is_phonetic(data: bytes) -> bool:
    return bool(_PHONETIC.search(text := data.decode())) and max(text) < "\u0800"


def _fits(data: bytes, encoding: str) -> bool:
    try:
        return data.decode(encoding).encode(encoding) == data
    except UnicodeError:
        return False


def _utf16(data: bytes) -> str | None:
    """Our files are mostly ASCII, so that in UTF-16 most of every other byte is zero."""
    for encoding, high in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if 2 * high.count(0) > len(high) and _fits(data, encoding):
            return None if "\0" in data.decode(encoding).rstrip("\0") else encoding
    return None


def _chinese_weight(run: re.Match[bytes]) -> int:
    """Above zero if this run of bytes beyond ASCII reads better as GBK than as Windows-1252.

    Most western text is valid GBK too, where an accent and the next letter make one rare
    character. Both bytes of a common character, one of GB 2312, are beyond ASCII.
    """
    data = run[0]
    if len(data) > 2 and len(set(data)) == 1:  # a ruled line
        return 0
    pairs = (data[k : k + 2] for k in range(0, len(data) - 1, 2))
    common = sum(_fits(pair, "gb2312") for pair in pairs)
    if not common:
        return -1
    neighbours = (run.string[k : k + 1] for k in (run.start() - 1, run.end()))
    in_word = any(side.isalpha() for side in neighbours)
    return -1 if in_word and _WESTERN_PAIR.fullmatch(data.decode("latin-1").lower()) else common
