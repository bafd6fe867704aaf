"""Predictions and prices, the stop test, the recovery of a whole schedule, and the executors."""
