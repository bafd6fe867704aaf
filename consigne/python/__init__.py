"""The commands as Python functions: the objects that they take, and those that they return."""
