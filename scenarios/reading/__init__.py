"""Reading the user's scenario files and tables."""
