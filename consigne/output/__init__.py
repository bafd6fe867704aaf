"""The content of a result's files, and how they are saved."""
