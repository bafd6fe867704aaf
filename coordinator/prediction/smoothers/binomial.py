"""The thesis's smoothing: a moving mean with the weights 1, 2 and 1."""

from consigne.coordinator.prediction.variables import smoothed as smooth

__all__ = ["smooth"]
