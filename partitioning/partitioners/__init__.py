"""Ways of cutting a network automatically. `--partitioner NAME` chooses the module NAME.

Each has a function `cut(system, parts, most_tanks) -> Owners`, which gives every node the number
of its part. `parts` is the number that the user asked for, and `most_tanks` the most that a part
should hold; either may be None.
"""
