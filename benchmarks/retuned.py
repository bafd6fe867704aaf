"""The command, with some tuned constants changed: `retuned STAGE.FIELD=VALUE... solve INPUT`.

It only reaches work that is done in this process, so it goes with `--executor inline`.
"""

import ast
import pkgutil
import sys

from consigne.cli import main

STAGES = {
    "budget": "coordinator.budget:TUNING",
    "prediction": "coordinator.prediction.tuning:TUNING",
    "peak": "coordinator.coupling.peak:TUNING",
    "recovery": "coordinator.recovery.tuning:RECOVERY",
    "local_search": "subnet_worker.search.local.tuning:LOCAL_SEARCH",
    "linear_model": "subnet_worker.search.local.tuning:LINEAR_MODEL",
    "iterated": "subnet_worker.search.local.tuning:ITERATED",
    "pricing": "subnet_worker.search.local.tuning:PRICING",
    "polish": "coordinator.recovery.tuning:POLISH",
    "weights": "coordinator.recovery.tuning:WEIGHTS",
    "bound": "coordinator.bound.tuning:TUNING",
    "cells": "coordinator.bound.tuning:CELLS",
    "exhaustive": "coordinator.bound.tuning:SEARCH",
    "setpoints": "coordinator.setpoints.tuning:TUNING",
    "feedback": "coordinator.analysis.feedback:TUNING",
    "periodic": "subnet_worker.dp.tuning:PERIODIC",
    "model": "subnet_worker.model.tuning:TUNING",
    "dp": "subnet_worker.dp.tuning:TUNING",
    "rollout": "subnet_worker.search.tuning:ROLLOUT",
    "window": "subnet_worker.search.tuning:WINDOW",
    "clusters": "partitioning.clusters:TUNING",
    "beam": "subnet_worker.search.tuning:BEAM",
}


def retune(change: str) -> None:
    name, _, value = change.partition("=")
    stage, _, field = name.partition(".")
    tuning = pkgutil.resolve_name(STAGES[stage])
    getattr(tuning, field)  # a misspelt name must not pass for a constant that does not matter
    object.__setattr__(tuning, field, ast.literal_eval(value))


if __name__ == "__main__":
    while "=" in sys.argv[1]:
        retune(sys.argv.pop(1))
    main()
