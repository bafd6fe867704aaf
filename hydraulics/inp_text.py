"""Editing the lines of an EPANET file, leaving the rest as its author wrote it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")


@dataclass
class Line:
    section: str
    text: str  # without its line feed, but with any carriage return

    @property
    def data(self) -> str:
        """The text before any comment."""
        return self.text.partition(";")[0]

    @property
    def words(self) -> list[str]:
        return [quoted or bare for quoted, bare in _WORD.findall(self.data)]

    def begins(self, *keywords: str) -> bool:
        """EPANET knows a keyword by its first letters. An empty one matches any word."""
        words = self.words
        pairs = zip(words, keywords, strict=False)
        return len(words) >= len(keywords) and all(w.upper().startswith(k) for w, k in pairs)

    def comment_out(self) -> None:
        self.text = f";{self.text}"


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


class InpText:
    def __init__(self, text: str) -> None:
        self.carriage = "\r" if "\r\n" in text else ""
        self._lines: list[Line] = []
        section = ""
        for row in text.split("\n"):
            line = Line(section, row)
            if line.begins("[") and section != "END":
                section = line.section = line.words[0].upper()[1:].partition("]")[0]
            self._lines.append(line)

    def __str__(self) -> str:
        return "\n".join(line.text for line in self._lines)

    def lines(self, section: str) -> list[Line]:
        """Those with data."""
        found = (line for line in self._lines if line.section == section and line.words)
        return [line for line in found if not line.begins("[")]

    def comment_out(self, section: str, is_outdated: Callable[[Line], bool]) -> None:
        for line in filter(is_outdated, self.lines(section)):
            line.comment_out()

    def add(self, section: str, rows: Iterable[str]) -> None:
        """At the end of the section, or in a new one if EPANET would not know the links there."""
        new = [Line(section, f" {row}{self.carriage}") for row in rows]
        filled = [(k, line.section) for k, line in enumerate(self._lines) if line.text.strip()]
        last = max((k for k, name in filled if name == section), default=-1)
        if last < max(k for k, name in filled if name in _LINK_SECTIONS):
            last = max(k for k, name in filled if name != "END")
            new = [Line(section, self.carriage), Line(section, f"[{section}]{self.carriage}"), *new]
        if last == len(self._lines) - 1:  # the file ends without a line end
            self._lines[last].text += self.carriage
            new.append(Line(section, ""))
        self._lines[last + 1 : last + 1] = new
