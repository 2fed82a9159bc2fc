"""Forcing terms: how exactly each linear system of an inexact Newton method is solved.

A solve is worth making only as exact as the step that it gives, or as the tolerance needs.
"""

from dataclasses import dataclass

from ...core.age import Age

# All of these were fitted on the sequences.
FIRST, TIGHTEST, LOOSEST = 5e-2, 1e-6, 0.1
# A solve aims at this share of the contraction factor that is expected, or is still needed.
SHARE = 0.3
# A first step that reduces ‖F‖ by this factor has met no curvature to speak of.
LINEAR = 1e-4
# The user's own tolerance.
EXACT = 0.0


@dataclass(slots=True)
class Forcing:
    """``contraction`` is the factor by which the last step multiplied the residual."""

    age: Age
    is_exact: bool
    contraction: float = FIRST / SHARE

    def after_step(self, contraction: float, function_norm: float, was_current: bool) -> None:
        """The step began where ‖F‖ was ``function_norm``."""
        self.contraction = contraction
        if was_current and function_norm:
            self.age.curvature = contraction / function_norm

    def tolerance(self, function_norm: float, needed: float, is_current: bool) -> float:
        """A lagged operator converges linearly. A current one does so quadratically, which gives
        Eisenstat and Walker's second choice, with its constant kept from solve to solve."""
        # A linear problem is solved soonest in one go.
        if self.is_exact or self.age.is_linear:
            return EXACT
        expected = self.contraction
        if is_current and self.age.curvature:
            expected = self.age.curvature * function_norm
        return min(max(SHARE * expected, SHARE * needed, TIGHTEST), LOOSEST)
