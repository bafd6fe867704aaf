"""The command's flags, and what it prints."""
