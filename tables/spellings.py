"""Numbers, as people and spreadsheets spell them."""

import math
import re
from dataclasses import dataclass

from consigne.scenarios.clock_times import plain

_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([ '.,])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Number:
    value: float
    mark: str  # its decimal mark, if it shows one
    doubtful: bool  # the mark may as well separate thousands, as in 1,234


def parse_number(text: str) -> Number | None:
    text = re.sub(r"^\((.*)\)$", r"-\1", plain(text))  # as accountants write a negative
    sign = -1 if text.startswith("-") else 1
    digits = re.sub(r"^[+-] ?", "", text)
    doubtful = bool(_DOUBTFUL.fullmatch(digits))
    if not doubtful and (groups := _GROUPED.fullmatch(digits)):
        digits = groups[1].replace(groups[2], "") + (groups[3] or "")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(size := float(digits.replace(",", "."))):
        return None
    return Number(sign * size, "".join(mark for mark in ".," if mark in digits), doubtful)
