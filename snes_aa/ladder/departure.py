"""Leaving an unstable root: how far along its mode F is linear, and which side to take."""

import math

import numpy as np

from ..checks.stability.findings import Mode
from ..core.pencil import Pencil
from ..core.point import Point
from ..core.protocols import Problem
from ..core.solve import Solve

# All of these are by judgement.
# A root is left along its mode until the linearisation misses the step by this share. That spares
# most of the march from perfect_strut.
BEND = 0.3
# The first length that is tried, beside x or 1, and the most by which it is changed either way.
FIRST, RANGE = 1e-6, 1e15
STRIDE = 16
# A guess lies on neither side if the cosine of its offset with the mode is below this.
TIE = 1e-5


class Departure:
    """The Jacobian has been built at the ``root``, and may have been shifted.

    Attributes
    ----------
    side
        +1 or −1: that of the guess, or in a tie one that does not depend on the number of ranks.
    """

    def __init__(
        self, solve: Solve, problem: Problem, root: Point, mode: Mode, pencil: Pencil
    ) -> None:
        self._solve, self._problem, self._pencil = solve, problem, pencil
        self.root, self.mode, space = root, mode, solve.space
        self._function = problem.residual(root, whole=True)
        self._roots = roots = np.sqrt(pencil.mass.columns)
        offset, vector = roots * (solve.origin - root.x), roots * mode.vector
        share = space.total(space.dot(vector, offset).real) / space.norm(vector)
        least = max(TIE * space.norm(offset), space.epsilon**0.5 * space.norm(roots * root.x))
        self.side = -1 if share < -least else 1
        self._reaches = {side: self._linear_reach(side) for side in (1, -1)}

    @property
    def reach(self) -> float:
        """It is infinite if F is linear all the way."""
        return min(filter(None, self._reaches.values()), default=math.inf)

    def start(self, side: int) -> np.ndarray | None:
        """None if the flow has nowhere to go on that side."""
        if not 0 < (length := self._reaches[side]) < math.inf:
            return None
        return self._solve.within_bounds(self.root.x + side * length * self.mode.vector)

    def _linear_reach(self, side: int) -> float:
        """It is 0 if a bound is in the way."""
        first = length = FIRST * max(self._solve.space.largest(self.root.x * self.mode.vector), 1)
        while not self._is_linear(side * length):
            if (length := length / STRIDE**2) < first / RANGE:
                return first * self._is_open(side * first)
        for factor in (STRIDE, 2):
            while self._is_linear(side * length * factor):
                if (length := length * factor) > first * RANGE:
                    return math.inf
        return length

    def _is_open(self, length: float) -> bool:
        x = self.root.x
        return self._solve.space.any(
            (self._solve.within_bounds(x + length * self.mode.vector) != x).any()
        )

    def _is_linear(self, length: float) -> bool:
        """Whether the part of F that is not linear would change the mode's growth by little."""
        solve, pencil, norm = self._solve, self._pencil, self._solve.space.norm
        x = solve.within_bounds(self.root.x + length * self.mode.vector)
        step = x - self.root.x
        linear = pencil.jacobian_times(step)
        error = pencil.solve(self._problem.function_at(x) - self._function - linear, 1e-2)
        # The pole damps what J alone would give by this factor.
        error *= abs(1 - pencil.pole / self.mode.rate.real)
        is_whole = norm(self._roots * step) > abs(length) * norm(self._roots * self.mode.vector) / 2
        return is_whole and norm(self._roots * error) < BEND * norm(self._roots * step)
