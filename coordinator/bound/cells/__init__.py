"""With few tanks: an optimistic dynamic programme over cells of their volumes."""
