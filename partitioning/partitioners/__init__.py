"""Ways of cutting a network automatically.

Each has a function `cut(system, parts, most_tanks)`. It returns the number of each node's part, or
the links to cut. `parts` is the number that the user asked for, and `most_tanks` the most that a
part should hold; either may be None.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--partitioner", __name__, "cut")
