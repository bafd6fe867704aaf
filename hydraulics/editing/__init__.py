"""Edited copies of the user's file: with a schedule or set-points, or started later in the day."""
