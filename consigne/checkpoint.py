"""`checkpoint.msgpack`: what a run has learnt, by the user's own IDs and in SI units.

Unlike a message, it must open in later releases, so every field is named.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from consigne.preparation import Input
from consigne.saving import CHECKPOINT
from coordinator.messages import Iteration, Learnt, Progress
from coordinator.verification import verify
from hydraulics.arrays import Floats
from hydraulics.errors import InputError
from partitioning.parts import Interface, Partition
from scenarios.problem import Terms
from subnet_worker.messages import Exchange

FORMAT, FORMAT_VERSION = "consigne checkpoint", 1
_TRAJECTORIES = tuple(field.name for field in fields(Exchange))


def checkpoint_bytes(source: Input, partition: Partition, progress: Progress) -> bytes:
    system, learnt, exchange = source.case.problem.system, progress.learnt, progress.exchange

    def by_link(schedule: Floats) -> dict[str, list[float]]:
        return dict(zip(system.scheduled, schedule.T.tolist(), strict=True))

    body: dict[str, Any] = {
        "problem": problem_facts(source),
        "schedule": by_link(progress.best.schedule),
    }
    if learnt and exchange:
        body["search"] = {
            "leader": None if learnt.leader is None else by_link(learnt.leader),
            "cautions": learnt.cautions.tolist(),
            "spillers": learnt.spillers,
            "cushion": learnt.cushion,
            "converged_at": progress.converged_at,
            "iterations": list(map(asdict, progress.iterations)),
            "interfaces": {
                _name(each): {name: getattr(exchange, name)[k].tolist() for name in _TRAJECTORIES}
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

    def progress(self, source: Input, partition: Partition) -> Progress:
        """Under other cuts, the schedule and the lessons still hold, but not the predictions."""
        problem = source.case.problem

        def schedule(by_link: dict[str, list[float]]) -> Floats:
            return np.array([by_link[name] for name in problem.system.scheduled]).T.copy()

        best = verify(problem, schedule(self.body["schedule"]))[0]
        if not (search := self.body.get("search")):
            return Progress(best)
        leader = search["leader"] and schedule(search["leader"])
        learnt = Learnt(
            leader, np.array(search["cautions"]), tuple(search["spillers"]), search["cushion"]
        )
        if not (exchange := self.exchange(partition, problem.system.clock.steps)):
            return Progress(best, learnt=learnt)
        return Progress(
            best,
            iterations=tuple(Iteration(**record) for record in search["iterations"]),
            exchange=exchange,
            converged_at=search["converged_at"],
            learnt=learnt,
        )

    def exchange(self, partition: Partition, steps: int) -> Exchange | None:
        stored, names = self.body["search"]["interfaces"], list(map(_name, partition.interfaces))
        if stored.keys() != set(names):
            return None
        arrays = ([stored[name][key] for name in names] for key in _TRAJECTORIES)
        return Exchange(*(np.reshape(rows, (len(names), steps)) for rows in arrays))


def problem_facts(source: Input) -> dict[str, str]:
    """What was asked for, where it is not the default. Files count by content, not by name."""
    system = source.case.problem.system
    terms = source.options.model_dump(
        include=set(Terms.__dataclass_fields__), exclude_defaults=True
    )
    prices = [(name, each.tolist()) for name, each in system.prices.items()]
    return {
        "network": _digest(" ".join(system.network.source.text.split()).encode()),
        "prices": _digest(json.dumps(prices).encode()),
    } | {
        name: json.dumps(value, sort_keys=True, default=lambda path: None)
        for name, value in terms.items()
        if name != "tariff"
    }


def _name(interface: Interface) -> str:
    return f"{interface.node};{';'.join(interface.links)}"  # no ID holds a semicolon


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
