"""Leaving a point that repels plain iteration, where Anderson's own step would head for it.

Plain iteration takes unit time steps along x' = w(x). In its place we take one implicit time step
of length τ on the secant model. With τ below 1 / (the growth rate) that still leads away, and far.
"""

import numpy as np

from . import lapack
from .curvature import Curvature
from .secants import Secants

# Both were fitted on the maps.
# The model is in doubt if its expected error exceeds this share of the residual that it predicts.
DOUBT = 0.1
# A time step shorter than this gains too little over a plain step.
SHORTEST = 2.0


def is_needed(secants: Secants, curvature: Curvature, gamma: np.ndarray, beta: float) -> bool:
    """Whether the step points against w, while w is growing or the model is in doubt."""
    if secants.step(gamma, beta)[0] >= 0:
        return False
    return secants.growth_rate() > 0 or curvature.error(gamma) > DOUBT * secants.residual(gamma)


def time_step(
    secants: Secants, curvature: Curvature, gamma: np.ndarray, beta: float, boldness: int
) -> tuple[np.ndarray, float] | None:
    """The γ and τ to take in place of Anderson's ``gamma``, or None if a plain step is as good.

    The usual step doubles the distance from the repelling point. Where the model is sure, it may
    go up to 2 ** ``boldness`` times as far.
    """
    slope, length = secants.step(gamma, beta)
    rate = max(-slope / (length**2 or np.inf), secants.growth_rate())
    penalty = curvature.rows.conj().T @ curvature.rows

    def attempt(shift: float) -> np.ndarray | None:
        matrix = secants.gram(-shift, 1) + penalty
        shifted = lapack.solve_semidefinite(matrix, secants.fw - shift * secants.ew)
        slope, length = secants.step(shifted, beta)
        # An exact time step has ⟨s, w⟩ = (1/τ − rate) ‖s‖².
        is_forward = slope * (1 + beta * shift) > max(shift - rate, 0) * length**2 / 2
        return shifted if is_forward else None

    for power in range(boldness, 0, -1):
        shift = rate * (1 + 0.5**power)
        if (shifted := attempt(shift)) is not None:
            error = curvature.error(shifted) * curvature.stretch
            if error < DOUBT**2 * secants.residual(shifted):
                return shifted, 1 / shift
    shift = max(2 * rate, 1e-12)
    while beta * shift < 1 / SHORTEST:
        if (shifted := attempt(shift)) is not None:
            return shifted, 1 / shift
        shift *= 2
    return None
