"""Firedrake problems that are given by their residual alone, solved by us and by Newton."""
