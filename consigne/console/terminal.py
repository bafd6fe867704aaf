"""Printing to a person. Nothing that comes from the user's files is ever read as markup."""

import html
import io
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_UNWRAPPED = 10_000  # columns, in a pipe


def plain(text: str, style: str = "") -> Text:
    """Spell out control characters, since a terminal would obey them."""
    spelt = (repr(c)[1:-1] if c != "\n" and unicodedata.category(c) == "Cc" else c for c in text)
    return Text("".join(spelt), style)


class Page:
    def __init__(self, stderr: bool = False, file: io.StringIO | None = None) -> None:
        captured = False if file else None  # in a notebook too, such a page goes to its file
        self._console = Console(
            stderr=stderr,
            file=file,
            highlight=False,
            force_terminal=captured,
            force_jupyter=captured,
        )
        if not self._console.is_terminal:
            self._console.width = _UNWRAPPED

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(plain(text, style))

    def command(self, text: str) -> None:
        """Print a command on one line, so that it can be copied."""
        self._console.print(plain(f"    {text}"), soft_wrap=True)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[int] = ()
    ) -> None:
        """Print a table. `numbers` are the columns to align on the right."""
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column, title in enumerate(header):
            table.add_column(
                plain(title), justify="right" if column in numbers else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(plain, row))
        self._console.print(table)
        self.line()


def as_text(printing: Callable[[Page], None]) -> str:
    file = io.StringIO()
    printing(Page(file=file))
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def as_html(printing: Callable[[Page], None]) -> str:
    """Return what the terminal would show, for a notebook."""
    return f'<pre style="white-space: pre-wrap">{html.escape(as_text(printing))}</pre>'
