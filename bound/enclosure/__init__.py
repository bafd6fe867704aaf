"""Intervals that hold a network's flows and power, wherever its levels are within a box.

The lower bound rests on these. They come from the comparison principle: where every link passes
more water under a greater drop of head, raising one tank lowers no head, and lessens no other
tank's inflow. So the extremes over a box are at a few of its corners.
"""
