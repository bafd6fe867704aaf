"""What `solve` and `check` return."""

import copy
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from consigne.console.summary import print_summary
from consigne.console.terminal import as_html
from consigne.output.saving import Saved, json_bytes, save_files
from consigne.python.arguments import path_of
from consigne.python.frames import result_frame
from consigne.python.value_tables import PartsValues, ValueTable
from consigne.runtime.errors import InputError


class Result:
    """A schedule, and what EPANET's replay says of it. Only `solve` and `check` make one."""

    def __init__(
        self,
        document: dict[str, Any],
        files: Callable[[], dict[str, bytes]],
        inputs: tuple[Path, ...],
        values: PartsValues | None = None,
    ) -> None:
        self._document, self._files, self._inputs, self._values = document, files, inputs, values
        self._saved: Saved | None = None

    @property
    def folder(self) -> Path | None:
        """Where it was last saved, if it was."""
        return self._saved.folder if self._saved else None

    @property
    def earlier(self) -> tuple[Path, ...]:
        """The subfolders to which that saving moved the results of earlier runs."""
        return self._saved.earlier if self._saved else ()

    @property
    def feasible(self) -> bool:
        return self._document["feasible"]

    @property
    def cost(self) -> float:
        """Over the horizon, in the currency of the tariff."""
        return self._document["cost"]

    @property
    def violations(self) -> list[str]:
        """Each limit that fails, with where, when and by how much."""
        return list(self._document["violations"])

    @property
    def schedule(self) -> dict[str, list[float]]:
        """For each scheduled link, a value per step: 0 is off, 1 is on, another is a speed."""
        return copy.deepcopy(self._document["schedule"])

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        return copy.deepcopy(self._document)

    def frame(self, name: str) -> Any:
        """A pandas data frame: "schedule", "levels", "interfaces", "iterations" or "pumps"."""
        return result_frame(self._document, name)

    def value_function(self, part: int | str = 0, tanks: Sequence[str] | None = None) -> ValueTable:
        """A part's tanks, their grids of levels, and its cost to go at each step.

        The part is given by its name, or by its number, from 0.
        """
        if not self._values:
            raise InputError("This result has no value functions, since no sweep was finished.")
        return self._values.table(part, tanks)

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write the schedule, the result, the report and the checkpoint, and return their folder.

        Earlier results there are moved to a subfolder. If another program, such as Excel, holds
        one of them, they stay, and the folder that is returned is a new one within `directory`.
        """
        files = self._files() | {"result.json": json_bytes(self._document)}
        if not self.feasible:  # nobody should run it
            files.pop("orders.csv", None)
        self._saved = save_files(path_of(directory, "The folder"), files, self._inputs)
        return self._saved.folder

    def _repr_html_(self) -> str:
        return as_html(lambda page: print_summary(page, self._document))

    def __repr__(self) -> str:
        return (
            f"<consigne.Result: {'feasible' if self.feasible else 'infeasible'}, "
            f"cost {self.cost:,.2f}>"
        )
