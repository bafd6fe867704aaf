"""The runs behind `solve` and `check`, which the command and the Python functions share."""
