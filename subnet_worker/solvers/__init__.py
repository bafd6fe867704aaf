"""The dynamic programs that a part can run.

Each of ours has three functions. A user's own file replaces only the last.

- `points(tanks)` returns the number of states in a middling sample, for sharing work out;
- `sample(system, centre, low, high, count)` returns the `Sample` of one step: about `count` states
  between the levels `low` and `high`. `centre` is where the reference trajectory then stands;
- `induct(terminal, transitions, reference)` returns the `ValueFunction` with all its stages.
  `reference` holds the levels of the whole reference trajectory.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--part-solver", __name__, "induct")
