"""The problem to solve: its terms, its limits, its prices, and the verdict on a replay."""
