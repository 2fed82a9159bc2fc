"""The last solutions along a branch, and what they foretell.

The distance travelled serves as the independent variable. In it, a solution that changes ever more
slowly and one that turns back at a fold are both smooth, which they are not in the parameter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Norm = Callable[[np.ndarray], float]
# Three for the parabola, and one to fall back on.
KEPT = 4
# The slope at the last solution is at least this share of the last secant's. By judgement.
LEAST_SLOPE = 0.1


@dataclass(slots=True)
class Solution:
    """``chord`` is the distance from the solution before."""

    parameter: float
    x: np.ndarray
    chord: float
    is_accurate: bool


class Branch:
    def __init__(self, norm: Norm) -> None:
        self.norm = norm
        self.solutions: list[Solution] = []

    @property
    def last(self) -> Solution:
        return self.solutions[-1]

    def add(self, parameter: float, x: np.ndarray, is_accurate: bool) -> None:
        chord = self.norm(x - self.last.x) if self.solutions else 0.0
        self.solutions = [*self.solutions[1 - KEPT :], Solution(parameter, x, chord, is_accurate)]

    def predict(self, parameter: float) -> np.ndarray:
        """Go along the last secant, as far as the parabola says."""
        last = self.last
        if len(self.solutions) < 2 or not last.chord:
            return last.x.copy()
        slope, bend = self._parabola()
        step = parameter - last.parameter
        root = math.sqrt(max(slope**2 + 4 * bend * step, 0.0))
        distance = 2 * abs(step) / (abs(slope) + root)
        return last.x + distance / last.chord * (last.x - self.solutions[-2].x)

    def fold(self) -> float | None:
        """The parameter at which the branch looks set to turn back, if there is one ahead."""
        if len(self.solutions) < 3 or not self.last.chord:
            return None
        slope, bend = self._parabola()
        return self.last.parameter - slope**2 / (4 * bend) if slope * bend < 0 else None

    def distance_back(self, step: float) -> float:
        """From the fold to the solution that lies such a step of the parameter before it."""
        return math.sqrt(abs(step / self._parabola()[1]))

    def _parabola(self) -> tuple[float, float]:
        """At a distance s beyond the last solution, the parameter is its + slope s + bend s²."""
        *older, before, last = self.solutions
        secant = (last.parameter - before.parameter) / last.chord
        if not (older and before.chord):
            return secant, 0.0
        earlier = (before.parameter - older[-1].parameter) / before.chord
        bend = (secant - earlier) / (last.chord + before.chord)
        # Solutions at rising parameters cannot have passed the vertex, whatever the fit says.
        slope = secant * max(1 + bend * last.chord / secant, LEAST_SLOPE)
        return slope, (slope - secant) / last.chord
