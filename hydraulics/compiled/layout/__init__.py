"""Turning a system into the kernel's tables. This is plain Python, and runs once for each."""
