"""The words of a column's heading, and what they say that it holds."""

import re
from functools import lru_cache

from consigne.scenarios.clock_times import plain

_SYNONYMS = {
    "time": "hour hours datetime timestamp clock heure zeit uhrzeit stunde hora ora 时间",
    "date": "datum fecha data 日期",
    "price": "prices rate prix preis precio preço prezzo pris 电价 价格",
    "unit": "units uom unité einheit 单位",
    "currency": "devise währung moneda",
    "tank": "tag tagname",
    "level": "value niveau",
    "factor": "multiplier",
}
ENDINGS = {"end", "ending", "until", "till", "to", "he", "fin", "ende", "bis", "hasta"}
BEGINNINGS = {"start", "begin", "beginning", "from", "debut", "début", "von", "desde"}


@lru_cache(maxsize=4096)
def words(heading: str) -> frozenset[str]:
    """With those in brackets. `HourEnding` is two words, and so is `STARTTIME`."""
    return frozenset(_split(heading))


def has_any(heading: str, names: str) -> bool:
    return not words(heading).isdisjoint(names.split())


def rank(heading: str, column: str) -> int:
    """3 for the column's own name, 2 for a synonym, 1 for either among other words, or 0."""
    names = {column, *_SYNONYMS.get(column, "").split()}
    own = _split(re.sub(r"\(.*?\)|\[.*?\]", " ", heading))
    if names.isdisjoint(own) or (column == "time" and ENDINGS & words(heading)):
        return 0
    return 1 if len(own) > 1 else 2 + (own == [column])


def _split(heading: str) -> list[str]:
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))
    text = re.sub(r"(start|(?<![a-z])end|(?<=interval)end|settlement)(?=time|date)", r" \1 ", text)
    return re.findall(r"[^\W_]+", text)
