"""`study-runs.json`: the runs that a study has finished, from which a stopped one goes on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from consigne.coordinator.messages import Iteration, free_convergence
from consigne.coordinator.settings import Cutting, Settings
from consigne.options import Options
from consigne.output.checkpoint import problem_facts
from consigne.output.earlier import JOURNAL
from consigne.output.saving import latest
from consigne.preparation import Input
from consigne.runtime.errors import InputError
from consigne.runtime.options import names_of
from consigne.runtime.variants import Variant
from consigne.studies.comparison import Outcome

FORMAT_VERSION = 1
# A run's key is a digest of these options, as version 1 of the format named and held them.
_CHOSEN = (
    "method",
    "thesis_aggregation",
    "cut",
    "parts",
    "pressure_from",
    "time_limit",
    "partitioner",
    "part_solver",
)
_SETTINGS = (
    "scheme",
    "relaxation",
    "iterations",
    "effort",
    "repair_effort",
    "seed",
    "target",
    "update_rule",
    "stop_test",
)
_SWITCHES = ("smoothing", "prices", "slopes", "coordination", "repair", "polish", "proximal")
_CONSTANTS = {"cores": None, "keep_values": False, "demand_error": None}


def run_key(source: Input, options: Options) -> str:
    """Return a digest that two runs share only if their problem, method, work and seed are equal.

    An option that is newer than the format counts only where it is not at its default, so that
    the keys of stored runs stay valid.
    """
    values = {k: x.identity if isinstance(x, Variant) else x for k, x in vars(options).items()}
    chosen = {name: values.pop(name) for name in _CHOSEN}
    if not options.as_modelled:
        chosen["safe"] = True
    settings = _CONSTANTS | {name: values.pop(name) for name in _SETTINGS}
    settings |= {name: not values.pop(f"no_{name}") for name in _SWITCHES}
    settings["gap"] = None if options.gap is None else options.gap / 100
    for name in (values.keys() & names_of(Cutting, Settings)) - settings.keys():
        if getattr(options, name) != getattr(Options, name):
            settings[name] = values[name]
    facts = problem_facts(source), chosen, settings
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def journal_bytes(outcomes: Mapping[str, Outcome], finished: bool) -> bytes:
    runs = {key: asdict(outcome) for key, outcome in outcomes.items()}
    document = {"format_version": FORMAT_VERSION, "finished": finished, "runs": runs}
    return json.dumps(document, separators=(",", ":")).encode()


def earlier_runs(options: Options) -> dict[str, Outcome]:
    """Those of `--resume`, or of a stopped study in `--out`.

    A finished study is not taken up unasked, since the method's code may have changed since.
    """
    if not (folder := options.resume or options.out):
        return {}
    path = latest(folder, JOURNAL)
    if not (options.resume or path.exists()):
        return {}
    outcomes, finished = _read(path)
    return outcomes if options.resume or not finished else {}


def _outcome(stored: dict[str, Any]) -> Outcome:
    iterations = tuple(Iteration(**each) for each in stored["iterations"])
    converged_at = free_convergence(stored["converged_at"], iterations)
    return replace(Outcome(**stored), iterations=iterations, converged_at=converged_at)


def _read(path: Path) -> tuple[dict[str, Outcome], bool]:
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format_version"]) <= FORMAT_VERSION:
            outcomes = {key: _outcome(run) for key, run in document["runs"].items()}
            return outcomes, document["finished"]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Delete it, or choose another --out.") from None
    raise InputError(f"{path} has format_version {version}; this Consigne reads {FORMAT_VERSION}.")
