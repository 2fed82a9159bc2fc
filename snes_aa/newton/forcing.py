"""Forcing terms: how exactly each linear system of an inexact Newton method is solved."""

# All of these were fitted on the sequences.
FIRST, TIGHTEST, LOOSEST = 5e-2, 1e-4, 0.1
# A solve aims at this share of the last step's contraction factor.
SHARE = 0.5
# The user's own tolerance.
EXACT = 0.0


def following(contraction: float) -> float:
    """The tolerance after a step that multiplied the residual by ``contraction``."""
    return min(max(SHARE * contraction, TIGHTEST), LOOSEST)
