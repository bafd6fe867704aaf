"""`consigne setpoints`, and the check of a table of them: the run, and its results."""
