"""The interface variables, and the replaceable steps of their iteration."""
