"""The dynamic program: sampling levels, tabulating transitions, and backward induction."""
