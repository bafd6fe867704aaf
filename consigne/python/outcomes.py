"""What `inspect`, `study`, `simulate` and `setpoints` return. Users do not construct them."""

import copy
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from consigne.console.inspection import print_inspection
from consigne.console.terminal import Page, as_html, as_text
from consigne.coordinator.decomposition import Decomposition
from consigne.output.documents import subnetwork_entries
from consigne.output.saving import save_files
from consigne.partitioning.assembly import contraction_ratios
from consigne.preparation import Input
from consigne.python.arguments import path_of
from consigne.python.frames import data_frame, named_frame
from consigne.set_points import running as triggers
from consigne.set_points import writing as trigger_output
from consigne.simulation import running as simulations
from consigne.simulation import writing as simulation_output
from consigne.studies import comparison
from consigne.studies import writing as study_output
from consigne.studies.advice import advice

Tables = dict[str, list[dict[str, Any]]]


class _Outcome:
    _print: Callable[[Page], None]

    def to_dict(self) -> Tables:
        """Each table by its name, as a list of rows."""
        raise NotImplementedError

    def frame(self, name: str | None = None) -> Any:
        """One of those tables as a pandas data frame; by default, the first."""
        tables = self.to_dict()
        makers = {key: lambda key=key: data_frame(tables[key]) for key in tables}
        return named_frame(makers, name or next(iter(tables)))

    def __str__(self) -> str:
        return as_text(self._print)

    def _repr_html_(self) -> str:
        return as_html(self._print)


class Inspection(_Outcome):
    """How a network would be cut. Its tables are "subnetworks" and "interfaces"."""

    def __init__(self, source: Input, decomposition: Decomposition) -> None:
        self._system, self._decomposition = source.case.problem.system, decomposition
        self._print = lambda page: print_inspection(page, source, decomposition)

    def to_dict(self) -> Tables:
        pieces = self._decomposition.partition
        held = zip(
            self._decomposition.subnetworks, subnetwork_entries(self._decomposition), strict=True
        )
        parts = [
            {key: entry[key] for key in ("name", "method", "tanks", "pumps")}
            | {"scheduled": [x for k in numbers for x in pieces.parts[k].problem.system.scheduled]}
            | {"parts": [part["name"] for part in entry["parts"]]}
            for numbers, entry in held
        ]
        ratios = contraction_ratios(pieces)
        interfaces = [
            {
                "links": list(each.links),
                "pressure_from": each.node,
                "pressure_part": pieces.parts[each.pressure_part].name,
                "flow_part": pieces.parts[each.flow_part].name,
                "predicted_ratio": ratio,
            }
            for each, ratio in zip(pieces.interfaces, ratios, strict=True)
        ]
        return {"subnetworks": parts, "interfaces": interfaces}


class Study(_Outcome):
    """Variants compared. Its tables are "variants", "runs", "iterations" and "cuts"."""

    def __init__(self, done: comparison.Study, tariff: object) -> None:
        self._tariff = {} if tariff is None else {"tariff": tariff}  # as given, and not as a file
        self._done, self._print = done, lambda page: study_output.print_study(page, done)

    @property
    def recommendation(self) -> str:
        """What the study shows, in plain words."""
        return " ".join(advice(self._done).sentences)

    @property
    def options(self) -> dict[str, Any] | None:
        """Those with which `solve` repeats the recommended run; None if none was feasible."""
        row = advice(self._done).row
        return row.typical.options | self._tariff if row else None

    def to_dict(self) -> Tables:
        return study_output.study_tables(self._done)

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write `study.csv` and `study.html`, and return their folder, as `Result.save` does."""
        return _save(directory, study_output.study_files(self._done), self._done.source)


class Simulation(_Outcome):
    """Days under an error in the demand. Its table is "operations", as in `simulation.csv`."""

    def __init__(self, done: simulations.Simulation) -> None:
        self._done, self._print = done, lambda page: simulation_output.print_simulation(page, done)

    @property
    def feasible(self) -> bool:
        """Whether the closed loop broke no limit."""
        return self._done.operations[0].verdict.feasible

    def to_dict(self) -> Tables:
        return {"operations": simulation_output.simulation_table(self._done)}

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write `simulation.csv` and `simulation.html`, and return their folder likewise."""
        return _save(directory, simulation_output.simulation_files(self._done), self._done.source)


class Setpoints(_Outcome):
    """Level triggers, and weeks in EPANET. Its tables are "setpoints" and "operations"."""

    def __init__(self, done: triggers.SetpointRun) -> None:
        self._done, self._document = done, trigger_output.setpoints_document(done)
        self._print = lambda page: trigger_output.print_setpoints(page, self._document)

    @property
    def feasible(self) -> bool:
        """Whether at most one day in 28 was at fault."""
        return self._document["feasible"]

    @property
    def cost(self) -> float | None:
        """For a day, with the water left in the tanks valued; None if no day was replayed."""
        return self._document["cost"]

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        return copy.deepcopy(self._document)

    def frame(self, name: str | None = None) -> Any:
        names = ("setpoints", "operations")
        makers = {key: lambda key=key: data_frame(self._document[key]) for key in names}
        return named_frame(makers, name or names[0])

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write the table, its EPANET file and its results, and return their folder likewise."""
        files = trigger_output.setpoints_files(self._done, self._document)
        return _save(directory, files, self._done.source)


def _save(directory: object, files: dict[str, bytes], source: Input) -> Path:
    return save_files(path_of(directory, "The folder"), files, source.files).folder
