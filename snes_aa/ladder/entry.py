"""Finding a start where F or the operator is of no use at the guess itself.

Boundary values that have moved far can turn the cells beside them inside out. They are then taken
in by degrees, each time through a linear solve. Otherwise the guess is nudged.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..checks.differences import Differences
from ..core.events import Kind, Rebuild
from ..core.point import Point
from ..methods.method import Context, Failure, Method, Start
from ..methods.operator_map import OperatorMap

# All of these are by judgement.
# The nudges that are tried, as shares of each field's size.
NUDGES = (1e-8, 1e-4, 1e-1)
# The most linear solves for the boundary values, and the least share of their way in each.
MOST_STAGES, LEAST_SHARE = 20, 1e-3


class Entry(Method):
    """The start that it finds stands in for the guess in all later rows."""

    map: OperatorMap
    doing = "looking for a start"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False)
        self._differences = Differences(self.solve, self.problem.function_at)

    def can_take_over(self) -> bool:
        return self.iterates.is_empty

    def run(self, start: Start) -> Failure | Start:
        for kind, x in self._candidates(self.solve.origin):
            if self._correction_at(x) is not None:
                self.note(kind)
                self.solve.origin = x
                return Start(x, Rebuild.ROW_BEGUN)
        self.problem.function(self.iterates.current)
        return self._give_up(Kind.NO_START_FOUND, self.iterates.current)

    def _candidates(self, guess: np.ndarray) -> Iterator[tuple[Kind, np.ndarray]]:
        for share in NUDGES:
            yield Kind.GUESS_NUDGED, self._differences.nudged(guess, share)
            if share == NUDGES[0] and self.solve.fixed is not None:
                yield from self._with_boundary_values_eased(guess, self.solve.fixed)

    def _with_boundary_values_eased(
        self, guess: np.ndarray, fixed: np.ndarray
    ) -> Iterator[tuple[Kind, np.ndarray]]:
        """From those of the last solution, or else from zero."""
        problem, space, x = self.problem, self.solve.space, guess.copy()
        x[fixed] = problem.last_boundary_values
        for _ in range(MOST_STAGES):
            rest = np.zeros(space.size)
            rest[fixed] = (guess - x)[fixed]
            if not space.any(rest.any()):
                yield Kind.BOUNDARY_VALUES_EASED, x
                return
            if (w := self._correction_at(x)) is None:
                return
            change, response = self._differences.derivative(x, rest), space.empty()
            if not math.isfinite(space.norm(change)):
                return
            if self.map.operator.solve(-change, response).failure:
                return
            share, step = 1.0, w + response + rest
            while problem.function(Point(x + share * step, w)) and share > LEAST_SHARE:
                share /= 2
            x = x + share * step
            if share == 1:
                x[fixed] = guess[fixed]

    def _correction_at(self, x: np.ndarray) -> np.ndarray | None:
        point, operator = Point(x, np.empty_like(x)), self.map.operator
        if (
            self.problem.function(point)
            or operator.setup(point)
            or operator.correction(point).failure
        ):
            return None
        return point.w if math.isfinite(self.solve.space.norm(point.w)) else None
