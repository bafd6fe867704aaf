"""Forward passes on the true hydraulics, steered by value functions."""
