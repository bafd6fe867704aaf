"""The three phases of a coordination, and which of them the next sweep is in.

1. *Free* sweeps: the parts answer with the mean of noisy rollouts. Prices and flows find their
   level, but what they agree on is a blur of many schedules.
2. *Proximal* sweeps (thesis III-4 a): the noise is low, the parts' problems hold still, and each
   pays for every change from one schedule. The price of a change grows until they agree.
3. *Anchored* sweeps: agreement is no longer sought. The predictions lean on the incumbent, and
   the penalty weights vary, so that the recovery finds new schedules.
"""

from dataclasses import dataclass

from coordinator.messages import Job, Progress
from coordinator.prediction.stop_tests.thesis import in_tolerances
from coordinator.prediction.tuning import TUNING
from coordinator.prediction.variables import Mismatch


@dataclass(frozen=True)
class Phase:
    proximal: float = 0.0  # the price of a change, in steps of pumping; 0 in the other phases
    anchored: bool = False


def next_phase(job: Job, swept: Progress) -> Phase:
    """It follows from the iterations so far, so a run that is resumed goes on in the same one."""
    done, is_replan = swept.iterations, job.start.predicted is not None and not job.start.iterations
    if is_replan or swept.converged or not job.partition.interfaces:
        return Phase(anchored=True)
    if not done:
        return Phase()
    last = done[-1]
    if last.anchored or len(done) >= TUNING.most_sweeps:
        return Phase(anchored=True)
    if last.proximal:
        return Phase(min(last.proximal * TUNING.proximal_growth, TUNING.most_proximal))
    mismatch = Mismatch(last.flow_mismatch, last.head_mismatch, last.price_mismatch)
    is_ready = len(done) >= TUNING.free_sweeps or in_tolerances(mismatch) <= 1
    return Phase(TUNING.first_proximal if is_ready and job.settings.sharpens else 0.0)
