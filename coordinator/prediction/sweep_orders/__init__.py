"""The orders in which the parts take their turns in a Gauss-Seidel sweep.

Each has a function `order(parts, interfaces)`, which returns groups of parts. Those of one group
solve at the same time. `parts` is their number, and they are numbered from the sources outward.
Each interface is a pair: the part that predicts pressure, and the one that predicts flow.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--sweep-order", __name__, "order")
