"""The choices that make one variant of interaction prediction, and checks on what they return."""

import numbers
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from consigne.coordinator.prediction.tuning import TUNING
from consigne.coordinator.prediction.variables import SweepRecord
from consigne.coordinator.settings import JACOBI, Settings
from consigne.partitioning.parts import Partition
from consigne.runtime.arrays import Floats
from consigne.runtime.variants import Variant
from consigne.subnet_worker.messages import InterfaceVariables


class Method:
    def __init__(self, partition: Partition, settings: Settings, first_sweep: int) -> None:
        self.parts, self.settings = partition.parts, settings
        self.groups = sweep_groups(partition, settings)  # of parts that solve at the same time
        self.first_sweep = first_sweep  # over 1 if the predictions come from earlier sweeps

    def update(self, history: Sequence[SweepRecord], proximal: bool) -> InterfaceVariables:
        """Return the next predictions, by the update rule."""
        settings, record = self.settings, history[-1]
        if settings.no_coordination:
            return record.predicted
        usual = TUNING.proximal_relaxation if proximal else record.sweep**-TUNING.decay
        rule = settings.update_rule
        found = rule(history, settings.relaxation or usual)
        if not isinstance(found, InterfaceVariables):
            raise rule.refusal(f"should return InterfaceVariables, and not {type(found).__name__}")
        shape = record.predicted.flow.shape
        arrays = {name: _checked(rule, name, array, shape) for name, array in vars(found).items()}
        return self.allowed(InterfaceVariables(**arrays))

    def passes(self, history: Sequence[SweepRecord]) -> bool:
        test = self.settings.stop_test
        found = test(history)
        if not isinstance(found, bool | np.bool_):
            raise test.refusal(f"should return True or False, and not {type(found).__name__}")
        return bool(found)

    def smoothed(self, answer: InterfaceVariables) -> InterfaceVariables:
        smoother = self.settings.smoother
        if self.settings.no_smoothing or not len(answer.flow):
            return answer
        return answer.map(lambda x: _checked(smoother, "an array", smoother(x.copy()), x.shape))

    def allowed(self, variables: InterfaceVariables) -> InterfaceVariables:
        """Set to zero the prices or the slopes, if the settings turn them off."""
        zeros = np.zeros_like(variables.flow)
        if not self.settings.has_prices:
            variables = replace(variables, flow_price=zeros, head_price=zeros)
        return replace(variables, slope=zeros) if self.settings.no_slopes else variables


def sweep_groups(partition: Partition, settings: Settings) -> list[list[int]]:
    """Return all the parts as one group for Jacobi, and the sweep order's groups otherwise."""
    count, order = len(partition.parts), settings.sweep_order
    if settings.scheme == JACOBI:
        return [list(range(count))]
    found = order(count, [(each.pressure_part, each.flow_part) for each in partition.interfaces])
    try:
        groups = [[group] if isinstance(group, numbers.Integral) else [*group] for group in found]
        is_valid = all(groups) and sorted(k for each in groups for k in each) == list(range(count))
    except TypeError:
        is_valid = False
    if not is_valid:
        raise order.refusal(f"should return groups that hold each part once, from 0 to {count - 1}")
    return [list(map(int, group)) for group in groups]


def _checked(variant: Variant, name: str, found: object, shape: tuple[int, ...]) -> Floats:
    if not (isinstance(found, np.ndarray) and found.dtype.kind in "fiu"):
        raise variant.refusal(f"returned {name} that is not a numpy array of real numbers")
    if found.shape != shape:
        raise variant.refusal(f"returned {name} of shape {found.shape}, and not {shape}")
    if not np.isfinite(found).all():
        raise variant.refusal(f"returned {name} with NaN or infinity in it")
    return found.astype(float)
