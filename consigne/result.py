"""What `solve` returns."""

import copy
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from consigne.output.saving import require_writable, save_files


class Result:
    """A schedule, and what EPANET's replay says of it. Only `solve` makes one."""

    def __init__(
        self,
        document: dict[str, Any],
        files: Callable[[], dict[str, bytes]],
        inputs: tuple[Path, ...],
    ) -> None:
        self._document, self._files, self._inputs = document, files, inputs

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

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the schedule, the result, the report and the checkpoint in this folder."""
        document = json.dumps(self._document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
        files = self._files() | {"result.json": document.encode()}
        require_writable(Path(directory), self._inputs, files)
        save_files(Path(directory), files)

    def __repr__(self) -> str:
        return (
            f"<consigne.Result: {'feasible' if self.feasible else 'infeasible'}, "
            f"cost {self.cost:,.2f}>"
        )
