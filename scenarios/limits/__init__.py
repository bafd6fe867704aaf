"""An operator's limits: a file for each kind, and in `limit.py` the type that they share."""
