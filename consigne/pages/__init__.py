"""The HTML pages: each is one file, which opens offline."""
