"""The dynamic programs that a part can run.

Each has three functions. A user's own needs only the last, and then has the usual other two.

- `points(tanks)` is the number of states in a sample of middling resolution, for sharing work out;
- `space(system, reference)` returns the `Space` whose states are tabulated;
- `induct(terminal, transitions, reference)` returns the `ValueFunction` with all its stages.

`reference` holds the levels of the part's reference trajectory.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--part-solver", __name__, "induct")
