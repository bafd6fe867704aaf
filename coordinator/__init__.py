"""The coordinator makes the parts agree, and turns what they compute into a verified schedule.

Read `loop.py` first, which is the thesis's iteration, and then `optimiser.py`, which runs it.
"""
