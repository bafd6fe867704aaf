"""What every command's result can do: show itself, give its tables, and save its files."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from consigne.console.terminal import Page, as_html, as_text
from consigne.output.formats import Document
from consigne.output.saving import save_files
from consigne.python.arguments import path_of
from consigne.runtime.errors import require_known


class BaseResult:
    _tables: tuple[str, ...]  # the names that `frame` takes

    def __init__(self, document: Document, summary: Callable[[Page], None]) -> None:
        self._document, self.print_summary = document, summary

    def to_dict(self) -> Document:
        """Return the content of `result.json` if there is one, and else the rows of each table."""
        return copy.deepcopy(self._document)

    def frame(self, name: str | None = None) -> Any:
        """Return a table as a pandas data frame; by default, the first."""
        name = str(name or self._tables[0])
        require_known(name, self._tables, "table", "frame")
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "A data frame needs pandas. Install it with: pip install pandas"
            ) from None
        return self._frame(name, pandas.DataFrame)

    def _frame(self, name: str, data_frame: Callable[..., Any]) -> Any:
        return data_frame(self._document[name])

    def __str__(self) -> str:
        return as_text(self.print_summary)

    def _repr_html_(self) -> str:
        return as_html(self.print_summary)


class SavableResult(BaseResult):
    folder: Path | None = None  # where it was last saved
    earlier: tuple[Path, ...] = ()  # the subfolders to which that saving moved earlier results
    _files: Callable[[], dict[str, bytes]]
    _inputs: tuple[Path, ...]  # which saving must not replace

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write the command's files, and return their folder.

        Earlier results there are moved to a subfolder. If another program, such as Excel, holds
        one of them, they stay, and the folder that is returned is a new one within `directory`.
        """
        saved = save_files(path_of(directory, "The folder"), self._files(), self._inputs)
        self.folder, self.earlier = saved.folder, saved.earlier
        return saved.folder
