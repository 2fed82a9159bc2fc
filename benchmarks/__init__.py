"""Comparisons with other accelerators. They run from a checkout, and are not installed."""
