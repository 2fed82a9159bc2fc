"""Newton's method for one point of a branch: at a given parameter, or across the branch."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

Dot = Callable[[np.ndarray, np.ndarray], float]
# A step of this share of the distance gone is the last that is needed.
ACCURACY = 0.1
# The same at the target. Just beyond a fold, steps get small though there is no solution.
LANDING = 1e-3
MOST_ITERATIONS = 8


class Effort(NamedTuple):
    """The fall of its residual at which a solve may end, and the limits at which it must.

    With no ``rtol``, it goes on to the user's own tolerances. A first step longer than ``reach``
    shows a guess so bad that a fall of the residual from there proves nothing.
    """

    rtol: float | None
    iterations: float = math.inf
    divergence: float = math.inf
    reach: float = math.inf


class Attempt(NamedTuple):
    """The end of a solve. ``x`` is None if it failed."""

    x: np.ndarray | None
    iterations: int


class Linearisation(Protocol):
    """Each result holds NaN if it could not be found."""

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        """Newton's, with the parameter fixed."""

    def sensitivity(self) -> np.ndarray:
        """The derivative of x by the parameter, where the last step began."""


class Foothold(NamedTuple):
    """A solution. The parameter changes by ``slope`` for each length of the unit ``tangent``."""

    parameter: float
    x: np.ndarray
    tangent: np.ndarray
    slope: float


def along_arc(
    problem: Linearisation, dot: Dot, origin: Foothold, distance: float, ends: tuple[float, float]
) -> tuple[Foothold | None, list[float]]:
    """The solution at a distance along the tangent, or at the target if that comes first.

    This is Keller's pseudo-arclength step, by bordering. Returns the lengths of its steps too.
    """
    start, target = ends
    side = math.copysign(1.0, target - origin.parameter)
    parameter = origin.parameter + distance * origin.slope
    is_landing = side * (parameter - target) >= 0
    reach = (target - origin.parameter) / origin.slope if is_landing else distance
    parameter, x = target if is_landing else parameter, origin.x + reach * origin.tangent
    allowed, norms = 1.5 * distance, []
    for _ in range(MOST_ITERATIONS):
        step = problem.step(parameter, x)
        rate = problem.sensitivity()
        across, length = dot(origin.tangent, rate), math.sqrt(abs(dot(rate, rate)))
        if not abs(across) > 0:
            norms.append(math.nan)
            break
        change = 0.0 if is_landing else -dot(origin.tangent, step) / across
        if side * (parameter + change - target) >= 0:
            change, is_landing = target - parameter, True
        step = step + change * rate
        parameter, x = target if is_landing else parameter + change, x + step
        norms.append(norm := math.sqrt(abs(dot(step, step))))
        if not norm < allowed:
            break
        is_steady = abs(change) <= ACCURACY * abs(parameter - start)
        if is_steady and norm <= (LANDING if is_landing else ACCURACY) * distance:
            slope = math.copysign(1 / length, across)
            # A landing that heads away from the target has missed an earlier one.
            if is_landing and side * slope < 0:
                break
            return Foothold(parameter, x, slope * rate, slope), norms
        allowed = max(norm, LANDING * distance)
    return None, norms
