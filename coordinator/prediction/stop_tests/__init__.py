"""Ways of telling that the parts agree.

Each has a function `passes(history) -> bool`, which is given a `SweepRecord` for each sweep.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--stop-test", __name__, "passes")
