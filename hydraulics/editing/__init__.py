"""Edited copies of the user's file: with a schedule in it, or started later in the day."""
