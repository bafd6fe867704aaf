"""Editing the lines of an EPANET file, leaving the rest as its author wrote it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

LONGEST_LINE = 1021  # bytes that EPANET reads at once, less a line end
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")


@dataclass
class Line:
    section: str
    text: str
    end: str = ""  # the last line has none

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

    def set_word(self, place: int, word: str) -> None:
        start, end = list(_WORD.finditer(self.data))[place].span()
        self.text = self.text[:start] + quoted(word) + self.text[end:]

    def rename(self, renamed: Callable[[str], str]) -> None:
        """Pass each word before the comment through `renamed`."""

        def replaced(word: re.Match[str]) -> str:
            return renamed(word[2]) if word[2] else f'"{renamed(word[1])}"'

        self.text = _WORD.sub(replaced, self.data) + self.text[len(self.data) :]


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


class InpText:
    def __init__(self, text: str) -> None:
        # Among line feeds, a stray carriage return is a blank to EPANET.
        by_returns = text.count("\r") - text.count("\r\n") > 2 * text.count("\n")
        pieces = re.split(r"(\r\n?|\n)" if by_returns else r"(\r?\n)", text)
        self.newline = "\r" if by_returns else "\r\n" if "\r\n" in text else "\n"
        self._lines: list[Line] = []
        section = ""
        for row, end in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
            line = Line(section, row, end)
            if "[" in row and line.begins("[") and section != "END":
                section = line.section = line.words[0].upper()[1:].partition("]")[0]
            self._lines.append(line)

    def __iter__(self) -> Iterator[Line]:
        return iter(self._lines)

    def __str__(self) -> str:
        return "".join(line.text + line.end for line in self._lines)

    def lines(self, section: str) -> list[Line]:
        """Those with data."""
        found = (line for line in self._lines if line.section == section and line.words)
        return [line for line in found if not line.begins("[")]

    def comment_out(self, section: str, is_outdated: Callable[[Line], bool]) -> None:
        for line in filter(is_outdated, self.lines(section)):
            line.comment_out()

    def add(self, section: str, rows: Iterable[str]) -> None:
        """At the end of the section, or in a new one if EPANET would not know the links there."""
        new = [Line(section, f" {row}", self.newline) for row in rows]
        filled = [(k, line.section) for k, line in enumerate(self._lines) if line.text.strip()]
        last = max((k for k, name in filled if name == section), default=-1)
        if last < max(k for k, name in filled if name in _LINK_SECTIONS):
            last = max(k for k, name in filled if name != "END")
            new = [Line(section, row, self.newline) for row in ("", f"[{section}]")] + new
        self._lines[last].end = self._lines[last].end or self.newline
        self._lines[last + 1 : last + 1] = new
