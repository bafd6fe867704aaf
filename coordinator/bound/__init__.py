"""A cost that no feasible schedule can go under. `stages.py` has the outline."""
