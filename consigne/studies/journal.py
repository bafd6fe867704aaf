"""`study-runs.json`: the runs that a study has finished, from which a stopped one goes on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from consigne.coordinator.messages import Iteration, free_convergence
from consigne.options import SEAMS, Options
from consigne.output.checkpoint import problem_facts
from consigne.output.earlier import JOURNAL
from consigne.output.saving import latest
from consigne.preparation import Input
from consigne.runtime.errors import InputError
from consigne.studies.comparison import Outcome

FORMAT_VERSION = 1
_PARTITION = {"method", "thesis_aggregation", "cut", "parts", "pressure_from"}
_LATER_SETTINGS = {"smoother": "binomial", "sweep_order": "colours"}


def run_key(source: Input, options: Options) -> str:
    """It is equal for two runs only if they have the same problem, method, work and seed."""
    chosen = options.model_dump(include={*_PARTITION, "time_limit"})
    settings = vars(options.settings) | {"cores": None}
    variants = {name: getattr(options, name) for name in SEAMS}
    for name, variant in variants.items():
        (settings if name in settings else chosen)[name] = variant and variant.identity
    # Stored keys stay valid only if a later option is left out where it has its old value.
    for name, old in _LATER_SETTINGS.items():
        if settings[name] == old:
            del settings[name]
    if not options.as_modelled:
        chosen["safe"] = True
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
