"""An operator's limits, from the user's words, and the contradictions among them."""
