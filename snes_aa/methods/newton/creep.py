"""Telling a damped Newton iteration that heads for a singular Jacobian from one that is only slow.

Near such a point the full steps grow, and ever less of each is taken. A slow iteration's steps
shrink, and more and more of each is taken.
"""

import math

from ...core.progress import Patience
from .line_search import Accepted

# These were fitted on the steady problems, and spare the small systems a sixth of their Jacobians.
# A shortened step can be poor only if it leaves more than this share of ‖F‖.
POOR = 0.7
# A share of a step that is too small to go on with.
TINY = 0.05
MOST_POOR = 8


class Creep:
    """Progress is any step that is not poor. ``built`` counts the solve's operators."""

    def __init__(self, built: int) -> None:
        self._patience = Patience(MOST_POOR, built)
        self._last_norm, self._last_length = math.inf, 0.0

    def is_shown_by(self, accepted: Accepted, norm: float, built: int) -> bool:
        """``norm`` is that of the full step."""
        length, contraction, is_descent = accepted
        is_idle = length < 1 and contraction > POOR and not is_descent
        is_worse = norm > self._last_norm or length < min(TINY, 2 * self._last_length)
        self._last_norm, self._last_length = norm, length
        return self._patience.is_spent(built, has_progressed=not (is_idle and is_worse))
