"""Local search on whole days of the whole network: the repair, and the polish."""
