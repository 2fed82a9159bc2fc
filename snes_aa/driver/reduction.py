"""How far a step has reduced F, with each row in the units of x."""

import math

import numpy as np

from ..core.point import Point
from ..core.protocols import Problem
from ..core.solve import Solve


class ScaledReduction:
    """A row of small scale may hold a large error, which ‖F‖ itself would not show.

    ``before`` is F where the step began.
    """

    def __init__(self, solve: Solve, problem: Problem) -> None:
        self._solve, self._problem = solve, problem
        self.before: np.ndarray | None = None

    def at(self, point: Point) -> float | None:
        """None if the rows' scales are unknown."""
        space, weights = self._solve.space, self._solve.product.weights
        operator = self._problem.operator_in_use()
        if self.before is None or not operator or (scales := operator.row_sizes()) is None:
            return None
        factors = np.where(scales > 0, (1.0 if weights is None else np.sqrt(weights)) / scales, 0)
        pair = factors * self._problem.residual(point), factors * self.before
        new, old = space.totals([space.dot(each, each).real for each in pair])
        return math.sqrt(new / old) if 0 < old < math.inf else None
