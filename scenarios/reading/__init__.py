"""Finding the user's network and scenario files, and how large they may be."""
