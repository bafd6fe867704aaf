"""The compiled stepper: EPANET's hydraulics for many states at once, a state to a SIMD lane."""
