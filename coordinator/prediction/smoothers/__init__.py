"""Ways of smoothing a part's answers over time.

Each has a function `smooth(trajectories)`, which takes and returns an array (ports, steps).
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--smoother", __name__, "smooth")
