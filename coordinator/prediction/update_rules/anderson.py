"""Anderson mixing: relax from the blend of recent sweeps whose residual is least."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consigne.coordinator.prediction.variables import SweepRecord
from consigne.subnet_worker.messages import InterfaceVariables

_MEMORY = 4  # sweeps; older ones answered under other penalties and grids
_RIDGE = 0.01  # of the residuals' mean square: answers are noisy, and must not be fitted exactly


def update(history: Sequence[SweepRecord], weight: float) -> InterfaceVariables:
    recent = history[-_MEMORY:]
    # Flows, heads and prices have unlike units, so each is measured against its own residuals.
    kinds = [
        np.array([(getattr(r.response, name) - getattr(r.predicted, name)).ravel() for r in recent])
        for name in ("flow", "head", "flow_price")
    ]
    residuals = np.hstack([kind / (np.linalg.norm(kind) or 1) for kind in kinds])
    products = residuals @ residuals.T
    products += (_RIDGE * products.trace() or 1) / len(recent) * np.eye(len(recent))
    shares = np.linalg.solve(products, np.ones(len(recent)))
    first, *others = (record.predicted.toward(record.response, weight) for record in recent)
    mixed = first.map(lambda *arrays: np.tensordot(shares / shares.sum(), arrays, 1), *others)
    return replace(mixed, slope=np.maximum(mixed.slope, 0))
