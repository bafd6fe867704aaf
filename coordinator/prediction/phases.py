"""The phases of a coordination, and which of them the next sweep is in.

1. In the first sweeps, the parts' problems adapt: their penalty weights, their shares of the end
   volume, and the levels and controls that they tabulate.
2. In *held* sweeps those problems stay as they are, so that the answers can settle. With
   `--proximal`, each part also pays for every change from one schedule (thesis III-4 a). It is
   then not free to move, so such a sweep cannot converge.
3. *Anchored* sweeps: agreement is no longer sought. The predictions lean on the incumbent, and
   the terminal weights may fall as well as rise, so that the recovery finds new schedules.
"""

from dataclasses import dataclass

from consigne.coordinator.messages import Job, Progress
from consigne.coordinator.prediction.stop_tests.thesis import in_tolerances
from consigne.coordinator.prediction.tuning import TUNING
from consigne.coordinator.prediction.variables import Mismatch


@dataclass(frozen=True)
class Phase:
    held: bool = False
    proximal: float = 0.0  # the price of a change, in steps of pumping
    anchored: bool = False


def next_phase(job: Job, swept: Progress) -> Phase:
    """Return the next sweep's phase. A resumed run finds the same, from the iterations so far."""
    settings, done = job.settings, swept.iterations
    is_replan = job.start.predicted is not None and not job.start.iterations
    if is_replan or not job.partition.interfaces or (swept.converged and not settings.iterations):
        return Phase(anchored=True)
    if not done:
        return Phase()
    last, is_proximal = done[-1], not (settings.no_proximal or settings.no_coordination)
    most = TUNING.most_sweeps if settings.iterations or is_proximal else TUNING.sweeps_by_clock
    if last.anchored or len(done) >= most:
        return Phase(anchored=True)
    if len(done) < TUNING.adapting_sweeps:
        return Phase()
    if not is_proximal:
        return Phase(held=True)
    if not last.proximal:  # this sweep takes the incumbent as its centre, and the next hold it
        return Phase(proximal=TUNING.first_proximal)
    if in_tolerances(Mismatch(last.flow_mismatch, last.head_mismatch, last.price_mismatch)) <= 1:
        return Phase(anchored=True)
    price = min(last.proximal * TUNING.proximal_growth, TUNING.most_proximal)
    return Phase(held=True, proximal=price)
