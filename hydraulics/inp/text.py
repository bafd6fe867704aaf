"""Editing the lines of an EPANET file, leaving the rest as its author wrote it."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

LONGEST_LINE = 1021  # bytes that EPANET reads at once, less a line end
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_QUOTED = re.compile(r'(?<!\S)"[^"]*"')
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
PROSE = ("TITLE", "LABELS", "BACKDROP", "END", "")  # sections whose words EPANET does not use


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
        """Say whether the words begin with these keywords. An empty keyword matches any word."""
        words = self.words
        pairs = zip(words, keywords, strict=False)
        return len(words) >= len(keywords) and all(w.upper().startswith(k) for w, k in pairs)

    def comment_out(self) -> None:
        self.text = f";{self.text}"

    def guard_quotes(self) -> None:
        """Make EPANET count the words of a line that has quoted IDs rightly.

        It misjudges where such a line ends, by up to the length of the IDs, and takes what it finds
        beyond for more words. So the data is followed by that many blanks, within a comment.
        """
        names = _QUOTED.findall(self.data)
        if names and self.section not in PROSE:
            guard = " " * len(names) + ";" + " " * len("".join(names).encode())
            if guard not in self.text:
                self.text = self.data + guard + self.text[len(self.data) + 1 :]

    def set_word(self, place: int, word: str) -> None:
        """Replace the word at this place, or add one if the place is just after the last."""
        spans = [found.span() for found in _WORD.finditer(self.data)]
        if place == len(spans):
            end = spans[-1][1]
            self.text = f"{self.text[:end]} {quoted(word)}{self.text[end:]}"
            return
        start, end = spans[place]
        self.text = self.text[:start] + quoted(word) + self.text[end:]

    def rename(self, renamed: Callable[[str], str]) -> None:
        """Pass each word before the comment through `renamed`."""

        def replaced(word: re.Match[str]) -> str:
            return renamed(word[2]) if word[2] else f'"{renamed(word[1])}"'

        self.text = _WORD.sub(replaced, self.data) + self.text[len(self.data) :]


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def fresh_id(stem: str, taken: Collection[str]) -> str:
    """Return an ID that is not taken, in any letter case."""
    used = {name.casefold() for name in taken}
    names = (stem, *(f"{stem}{number}" for number in range(2, len(used) + 2)))
    return next(name for name in names if name.casefold() not in used)


def without_marks(text: str) -> str:
    """Strip what belongs to no line: byte-order marks, padding, and the Ctrl-Z of DOS."""
    return text.lstrip("\ufeff").rstrip("\0\x1a")


class InpText:
    def __init__(self, whole: str) -> None:
        text = without_marks(whole)
        self._before, _, self._after = whole.partition(text) if text else (whole, "", "")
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
        return self._before + "".join(line.text + line.end for line in self._lines) + self._after

    def lines(self, section: str) -> list[Line]:
        """Return the lines of a section that hold data."""
        return [line for _, line in self.numbered(section)]

    def numbered(self, *sections: str) -> Iterator[tuple[int, Line]]:
        """Yield each line of these sections that holds data, with its number in the file."""
        for number, line in enumerate(self._lines, start=1):
            if line.section in sections and line.words and not line.begins("["):
                yield number, line

    def pump_values(self, keyword: str) -> dict[str, float]:
        """Find the number after a keyword, given by its first letters, in each row of [PUMPS]."""
        return {
            line.words[0]: float(value)
            for line in self.lines("PUMPS")
            for key, value in zip(line.words[3::2], line.words[4::2], strict=False)
            if key.upper().startswith(keyword) and is_number(value)
        }

    def rules(self) -> list[list[Line]]:
        """Group the lines of [RULES] by rule."""
        lines = self.lines("RULES")
        firsts = [k for k, line in enumerate(lines) if line.begins("RULE")]
        return [lines[first:last] for first, last in itertools.pairwise([*firsts, len(lines)])]

    def comment_out(self, section: str, is_outdated: Callable[[Line], bool]) -> None:
        for line in filter(is_outdated, self.lines(section)):
            line.comment_out()

    def set_statuses(self, statuses: Mapping[str, str]) -> None:
        """Give these links their first status or setting, in place of the file's."""
        self.comment_out("STATUS", lambda line: len(line.words) == 2 and line.words[0] in statuses)
        self.add("STATUS", [f"{quoted(link)} {status}" for link, status in statuses.items()])

    def add(self, section: str, rows: Iterable[str], apart: bool = False) -> None:
        """Add rows at the end of the section.

        They go in a new section at the end of the file if EPANET would not yet know the links in
        the old one, or with `apart`, which leaves every other line its number.
        """
        new = [Line(section, f" {row}", self.newline) for row in rows]
        filled = [(k, line.section) for k, line in enumerate(self._lines) if line.text.strip()]
        last = max((k for k, name in filled if name == section), default=-1)
        if apart or last < max((k for k, name in filled if name in LINK_SECTIONS), default=0):
            last = max(k for k, name in filled if name != "END")
            new = [Line(section, row, self.newline) for row in ("", f"[{section}]")] + new
        self._lines[last].end = self._lines[last].end or self.newline
        self._lines[last + 1 : last + 1] = new
