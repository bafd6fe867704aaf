"""The steps of the commands that do more than one plain search."""
