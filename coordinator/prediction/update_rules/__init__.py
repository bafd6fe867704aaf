"""Ways of making the next predictions.

Each has a function `update(history, weight) -> InterfaceVariables`. The history holds a
`SweepRecord` for each sweep, the present one last, and the weight is that of `--relaxation`.
"""

from consigne.runtime.variants import Seam

SEAM = Seam("--update-rule", __name__, "update")
