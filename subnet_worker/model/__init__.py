"""A part's own problem: its pumps, what it pays its neighbours, and its penalties."""
