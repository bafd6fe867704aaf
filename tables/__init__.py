"""The user's tables. One is read only if a single reading fits all of it."""
