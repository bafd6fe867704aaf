"""Reading a file through the toolkit: its network, its controls and its map."""
