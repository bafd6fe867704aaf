"""The copy of a network that the toolkit reads.

The toolkit's Python binding speaks UTF-8 only, in which an ID or a line may outgrow a limit that
it keeps in its own encoding. Such an ID gets a short alias in the copy, and nowhere else.
"""

import functools
import hashlib
import re
from dataclasses import dataclass

from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.inp.text import (
    LINK_SECTIONS,
    LONGEST_LINE,
    NODE_SECTIONS,
    PROSE,
    InpText,
    without_marks,
)
from consigne.runtime.errors import InputError

_LONGEST_ID = 31  # bytes
_ASSETS = (*NODE_SECTIONS, *LINK_SECTIONS)
_ODD_BLANK = re.compile(r"[^\S\x00-\x7f]")


@dataclass(frozen=True)
class ToolkitText:
    text: str  # line for line with the source
    names: dict[str, str]  # alias -> the user's ID

    @functools.cached_property
    def powers(self) -> dict[str, float]:
        """The POWER of each pump whose row gives one."""
        return InpText(self.text).pump_values("POWE")

    def restored(self, message: str) -> str:
        return re.sub(r"~[0-9a-f]{24}", lambda found: self.names.get(found[0], found[0]), message)


def toolkit_id(name: str) -> str:
    """Return the toolkit's name for an ID: the ID itself, or an alias if it is too long."""
    data = name.encode()
    return name if len(data) <= _LONGEST_ID else f"~{hashlib.sha256(data).hexdigest()[:24]}"


@functools.lru_cache(maxsize=4)  # every replay opens the file anew
def toolkit_text(source: Source) -> ToolkitText:
    text = without_marks(source.text)
    names: dict[str, str] = {}
    if text.isascii() and '"' not in text and text.count("\r") == text.count("\r\n"):
        return ToolkitText(text, names)

    def aliased(word: str) -> str:
        alias = toolkit_id(word)
        if alias == word or source.width(word) > _LONGEST_ID:
            return word  # one that is too long as saved is EPANET's to refuse
        names[alias] = word
        return alias

    lines, rows = InpText(text), []
    _require_plain_blanks(source.name, lines)
    for line in lines:
        if not line.text.isascii():
            outgrown = source.width(line.text) <= LONGEST_LINE < len(line.text.encode())
            if line.section in PROSE and not line.begins("["):
                line.text = "" if outgrown else line.text
            else:
                line.rename(aliased)
                line.text = line.data if outgrown else line.text
        line.guard_quotes()
        rows.append(line.text)
    return ToolkitText("\n".join(rows), names)


def _require_plain_blanks(name: str, text: InpText) -> None:
    """Refuse a no-break space between words, which EPANET would take for a letter."""
    odd = [
        (number, word)
        for number, line in enumerate(text, start=1)
        if line.section not in (*PROSE, "TAGS") and _ODD_BLANK.search(line.data)
        for word in filter(_ODD_BLANK.search, line.words)
    ]
    declaring = (line.words for line in text if odd and line.section in _ASSETS)
    ids = {words[0] for words in declaring if len(words) > 1 and words[0] == words[0].strip()}
    for number, word in odd:
        if word not in ids:
            raise InputError(
                f"{name}, line {number}: {word!r} holds a no-break or wide space, at which EPANET "
                "does not separate words. Replace it with an ordinary space."
            )
