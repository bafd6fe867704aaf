"""Measurements of cost, time and memory. Each module is a command."""
