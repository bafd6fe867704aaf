"""`checkpoint.msgpack`: what a run has learnt, by the user's own IDs and in SI units.

Unlike a message, it must open in later releases, so every field is named. Times are seconds from
the start of the whole day.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from consigne.coordinator.messages import Iteration, Progress, free_convergence
from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.replay import changes
from consigne.hydraulics.inp.source import Source
from consigne.hydraulics.system import Clock
from consigne.hydraulics.wall_clock import WallClock
from consigne.output.saving import CHECKPOINT
from consigne.partitioning.parts import Interface, Partition
from consigne.preparation import Input
from consigne.runtime.arrays import Floats, Ints
from consigne.runtime.errors import InputError
from consigne.scenarios.duties import Changes
from consigne.scenarios.problem import Problem
from consigne.scenarios.tariff import Reading, Tariff, Tariffs
from consigne.scenarios.terms import Terms
from consigne.scenarios.verification import verify
from consigne.subnet_worker.messages import InterfaceVariables
from consigne.subnet_worker.model.penalties import PenaltyWeights

FORMAT, FORMAT_VERSION = "consigne checkpoint", 1
_OF_PRICES = {"tariff", "price_column", "price_unit", "date", "timezone"}
_TRAJECTORIES = tuple(field.name for field in fields(InterfaceVariables))


def checkpoint_bytes(
    source: Input, partition: Partition, progress: Progress, replay: Replay | None = None
) -> bytes:
    system, weights, predicted = source.case.problem.system, progress.weights, progress.predicted
    clock, now = system.clock, source.situation

    def by_link(schedule: Floats) -> dict[str, Changes]:
        return {
            name: [
                *(now.past.get(name, ()) if now else ()),
                *((clock.origin + k * clock.step, column[k]) for k in changes(column)),
            ]
            for name, column in zip(system.scheduled, schedule.T, strict=True)
        }

    power = replay.step_peaks(replay.power.sum(axis=1, keepdims=True), clock) if replay else ()
    body: dict[str, Any] = {
        "problem": problem_facts(source),
        "terms": _terms(source),
        "origin": clock.origin,
        "step": clock.step,
        "horizon": clock.origin + clock.horizon,
        "schedule": by_link(progress.best.schedule),
        "paid_peak": system.paid_peak,
        "peaks": [row[0] for row in power],
        "values": {},  # the parts' value functions, which no release after the first reads
    }
    if weights and predicted:
        body["search"] = {
            "stresses": weights.stresses,
            "leader": None,  # a second schedule, which the first release kept beside the best
            "cautions": weights.terminal.tolist(),
            "spillers": weights.kept_off_top,
            "cushion": 0.0,
            "converged_at": progress.converged_at,
            "iterations": list(map(asdict, progress.iterations)),
            "interfaces": {
                _name(each): {name: getattr(predicted, name)[k].tolist() for name in _TRAJECTORIES}
                for k, each in enumerate(partition.interfaces)
            },
        }
    data = msgpack.packb(body, default=lambda number: number.item())
    return msgpack.packb(
        {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _digest(data), "body": data}
    )


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    body: dict[str, Any]

    @staticmethod
    def read(directory: Path) -> "Checkpoint":
        path = directory if directory.is_file() else directory / CHECKPOINT
        try:
            outer = msgpack.unpackb(path.read_bytes())
            if outer["format"] == FORMAT and outer["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {outer['format_version']}; this Consigne reads "
                    f"up to {FORMAT_VERSION}."
                )
            if outer["format"] == FORMAT and outer["sha256"] == _digest(outer["body"]):
                return Checkpoint(path, msgpack.unpackb(outer["body"]))
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, msgpack.UnpackException):
            pass
        raise InputError(f"The checkpoint {path} is damaged. Solve without it.")

    def require_same_problem(self, source: Input) -> None:
        theirs, ours = self.body["problem"], problem_facts(source)
        if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            raise InputError(
                f"The checkpoint {self.path} is from another problem. These differ: "
                f"{', '.join(differing)}. Give the input and the options of that run."
            )

    def require_same_day(self, source: Input, origin: int) -> None:
        """The limits may have changed since, but not the network."""
        if self.body["problem"]["network"] != _text_digest(source.file):
            raise InputError(f"--previous: the checkpoint {self.path} is from another network.")
        if origin > self.body["horizon"]:
            raise InputError(f"--previous: the schedule in {self.path} ends before this start.")

    def options(self) -> tuple[dict[str, Any], set[str]]:
        """The problem's options that were not the default, and which were not a scenario's."""
        if terms := self.body.get("terms"):
            return json.loads(terms["options"]), set(terms["flags"])
        facts = self.body["problem"].items()  # all that the first release stored of them
        return {k: json.loads(v) for k, v in facts if k in Terms.__dataclass_fields__}, set()

    def tariffs(self) -> Tariffs | None:
        """The first release did not store them."""
        if not (terms := self.body.get("terms")):
            return None
        distinct = list(map(_tariff, terms["tariffs"]))
        general = None if terms["general"] is None else distinct[terms["general"]]
        by_pump = {pump: distinct[k] for pump, k in terms["by_pump"].items()}
        return Tariffs(general, by_pump, WallClock(**terms["wall"]))

    def has_prices_of(self, source: Input) -> bool:
        return self.body["problem"]["prices"] == problem_facts(source)["prices"]

    def changes_before(self, origin: int) -> dict[str, Changes]:
        every = self.body["schedule"].items()
        return {name: [(t, value) for t, value in own if t < origin] for name, own in every}

    def peak_before(self, origin: int) -> float:
        steps = max(-((self.body["origin"] - origin) // self.body["step"]), 0)
        return max([self.body["paid_peak"], *self.body["peaks"][:steps]])

    def schedule_for(self, problem: Problem, stored: dict[str, Changes] | None = None) -> Floats:
        """A link that it did not schedule is on, and so is one at a speed no longer allowed."""
        stored, clock, columns = stored or self.body["schedule"], problem.system.clock, []
        for name, duty in problem.duties.items():
            times, values = np.array(stored.get(name, [(0, 1.0)])).T
            column = values[np.maximum(times.searchsorted(_times(clock), "right") - 1, 0)]
            columns.append(np.where(np.isin(column, (0, *duty.speeds)), column, duty.nominal))
        return np.stack(columns, axis=1)

    def progress(self, problem: Problem, partition: Partition) -> Progress:
        """Under other cuts, the schedules and the weights still hold, but not the predictions."""
        best = verify(problem, self.schedule_for(problem)).verified
        if not (search := self.body.get("search")):
            return Progress(best)
        hints = (self.schedule_for(problem, search["leader"]),) if search["leader"] else ()
        start = Progress(best, weights=self.weights(problem), hints=hints)
        if not (predicted := self.predictions(partition, problem.system.clock)):
            return start
        records = tuple(Iteration(**record) for record in search["iterations"])
        converged_at = free_convergence(search["converged_at"], records)
        return replace(start, iterations=records, predicted=predicted, converged_at=converged_at)

    def weights(self, problem: Problem) -> PenaltyWeights | None:
        search = self.body.get("search")
        if not search or len(search["cautions"]) != len(problem.ends.tanks) + 1:
            return None
        return PenaltyWeights(
            np.array(search["cautions"]),
            kept_off_top=tuple(search["spillers"]),
            stresses=tuple(search.get("stresses", ())),
        )

    def predictions(self, partition: Partition, clock: Clock) -> InterfaceVariables | None:
        stored = self.body.get("search", {}).get("interfaces")
        if stored is None or stored.keys() != set(names := list(map(_name, partition.interfaces))):
            return None
        steps = self._steps(clock)
        arrays = ([np.take(stored[name][key], steps) for name in names] for key in _TRAJECTORIES)
        return InterfaceVariables(*(np.reshape(rows, (len(names), clock.steps)) for rows in arrays))

    def _steps(self, clock: Clock) -> Ints:
        """Its own step at each of the clock's."""
        first, last, step = (self.body[key] for key in ("origin", "horizon", "step"))
        return (np.clip(_times(clock), first, last - 1) - first) // step


def _terms(source: Input) -> dict[str, Any]:
    """What a re-plan takes over. Tariffs are kept as prices, since their files may be replaced."""
    tariffs, options = source.case.tariffs, source.options
    names = {*Terms.__dataclass_fields__, "tags"} - {"tariff", "price_column", "price_unit"}
    values = options.changed(names)
    for plant in values.get("plants", {}).values():
        plant.pop("tariff", None)
    distinct = tariffs.distinct
    return {
        "options": json.dumps(values, default=str),
        "flags": sorted(source.flags),
        "wall": asdict(tariffs.wall),
        "tariffs": list(map(asdict, distinct)),
        "general": distinct.index(tariffs.general) if tariffs.general else None,
        "by_pump": {pump: distinct.index(each) for pump, each in tariffs.by_pump.items()},
    }


def _tariff(stored: dict[str, Any]) -> Tariff:
    reading = stored["reading"] | {x: tuple(stored["reading"][x]) for x in ("notes", "warnings")}
    starts, prices = (tuple(stored[key]) for key in ("starts", "prices"))
    return Tariff(starts, prices, stored["end"], Reading(**reading))


def problem_facts(source: Input) -> dict[str, str]:
    """What was asked for, where it is not the default. Files count by content, not by name."""
    # A run that is resumed verifies its schedule again, so it may go on under the other rules.
    asked = {*Terms.__dataclass_fields__, "robust"} - _OF_PRICES - {"as_modelled"}
    system = source.case.problem.system
    terms = source.options.changed(asked)
    prices = [(name, each.tolist()) for name, each in system.prices.items()]
    facts = {"network": _text_digest(source.file), "prices": _digest(json.dumps(prices).encode())}
    if now := source.situation:
        demand = now.demand and (now.demand.starts, now.demand.prices)
        terms |= {"from": now.origin, "levels": now.levels.tolist(), "demand": demand}
        terms["previous"] = now.past
    return facts | {
        name: json.dumps(value, sort_keys=True, default=lambda path: None)
        for name, value in terms.items()
    }


def _times(clock: Clock) -> Ints:
    return clock.origin + np.arange(clock.steps) * clock.step


def _name(interface: Interface) -> str:
    return ";".join((interface.node, *interface.links))  # no ID holds a semicolon


def _text_digest(file: Source) -> str:
    return _digest(" ".join(file.text.split()).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
