"""`study-runs.json`: the runs that a study has finished, from which a stopped one goes on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace

from consigne.coordinator.messages import free_convergence
from consigne.coordinator.settings import Cutting, Settings
from consigne.options import Options
from consigne.output.checkpoint import problem_facts
from consigne.output.earlier import JOURNAL
from consigne.output.formats import ITERATION, Document, RecordFormat, opening, require_version
from consigne.output.saving import latest
from consigne.preparation import Input
from consigne.runtime.options import names_of
from consigne.runtime.variants import Variant
from consigne.studies.comparison import RunRecord

FORMAT_VERSION = 1
_RUN = RecordFormat(RunRecord, "cost feasible converged_at seconds iterations flows heads link")
# A run's key is a digest of these options, as the format names and holds them.
_CHOSEN = "method thesis_aggregation cut parts pressure_from time_limit partitioner part_solver"
_SETTINGS = "scheme relaxation iterations effort repair_effort seed target update_rule stop_test"
_SWITCHES = "smoothing prices slopes coordination repair polish proximal"
_CONSTANTS = {"cores": None, "keep_values": False, "demand_error": None}


def run_key(source: Input, options: Options) -> str:
    """Return a digest that two runs share only if their problem, method, work and seed are equal.

    An option that is newer than the format counts only where it is not at its default, so that
    the keys of stored runs stay valid.
    """
    values = {k: x.identity if isinstance(x, Variant) else x for k, x in vars(options).items()}
    chosen = {name: values.pop(name) for name in _CHOSEN.split()}
    if not options.as_modelled:
        chosen["safe"] = True
    settings = _CONSTANTS | {name: values.pop(name) for name in _SETTINGS.split()}
    settings |= {name: not values.pop(f"no_{name}") for name in _SWITCHES.split()}
    settings["gap"] = None if options.gap is None else options.gap / 100
    for name in (values.keys() & names_of(Cutting, Settings)) - settings.keys():
        if getattr(options, name) != getattr(Options, name):
            settings[name] = values[name]
    facts = problem_facts(source), chosen, settings
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def journal_bytes(records: Mapping[str, RunRecord], finished: bool) -> bytes:
    runs = {
        key: _RUN.dump(record) | {"iterations": list(map(ITERATION.dump, record.iterations))}
        for key, record in records.items()
    }
    document = {"format_version": FORMAT_VERSION, "finished": finished, "runs": runs}
    return json.dumps(document, separators=(",", ":")).encode()


def earlier_runs(options: Options) -> dict[str, RunRecord]:
    """Return the runs of `--resume`, or those of a stopped study in `--out`.

    A finished study is not taken up unasked, since the method's code may have changed since.
    """
    folder = options.resume or options.out
    if not folder:
        return {}
    path = latest(folder, JOURNAL)
    if not (options.resume or path.exists()):
        return {}
    with opening(path, "list of runs", "Delete it, or choose another --out.") as data:
        document = json.loads(data)
        require_version(path, document, FORMAT_VERSION)
        if document["finished"] and not options.resume:
            return {}
        return {key: _loaded(run) for key, run in document["runs"].items()}


def _loaded(stored: Document) -> RunRecord:
    iterations = tuple(map(ITERATION.load, stored["iterations"]))
    converged_at = free_convergence(stored["converged_at"], iterations)
    run = _RUN.load(stored | {"iterations": (), "converged_at": converged_at})
    return replace(run, iterations=iterations)
