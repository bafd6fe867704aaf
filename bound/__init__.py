"""A cost that no feasible schedule can go under. `rounds.py` has the outline."""
