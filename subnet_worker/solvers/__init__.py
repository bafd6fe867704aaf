"""The dynamic programs that a part can run. `--part-solver NAME` gives every part the module NAME.

Each has three functions:

- `points(tanks)` is the number of states in a sample of middling resolution, for sharing work out;
- `space(system, reference)` returns the `Space` whose states are tabulated;
- `induct(terminal, transitions, reference)` returns the `ValueFunction` with all its stages.

`reference` holds the levels of the part's reference trajectory.
"""
