"""With few tanks: an optimistic dynamic program over cells of their volumes."""
