"""One part's problem: its dynamic program, its marginal costs, its messages and its actor."""
