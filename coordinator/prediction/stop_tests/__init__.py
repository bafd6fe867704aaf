"""Ways of telling that the parts agree. `--stop-test NAME` chooses the module NAME.

Each has a function `passes(history) -> bool`, which is given a `SweepRecord` for each sweep.
"""
