"""Judging a point: whether it is a solution, and whether that is stable."""
