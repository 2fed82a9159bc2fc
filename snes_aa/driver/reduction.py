"""How far a step has reduced F, with each row in the units of x."""

import math

import numpy as np

from ..core.point import Point
from ..core.protocols import Problem
from ..core.solve import Solve


class ScaledReduction:
    """A row of small scale may hold a large error, which ‖F‖ itself would not show."""

    def __init__(self, solve: Solve, problem: Problem) -> None:
        self._solve, self._problem = solve, problem
        self._before: np.ndarray | None = None

    def measure_from(self, iterate: Point) -> None:
        self._before = self._problem.residual(iterate)

    def at(self, point: Point) -> float | None:
        """None if the rows' scales are unknown."""
        space, weights = self._solve.space, self._solve.product.weights
        operator = self._problem.operator_in_use()
        if self._before is None or not operator or (scales := operator.row_sizes()) is None:
            return None
        roots = 1.0 if weights is None else np.sqrt(weights)
        factors = np.divide(roots, scales, out=np.zeros(len(scales)), where=scales > 0)
        pair = self._problem.residual(point), self._before
        new, old = space.sum(np.array([np.linalg.norm(factors * f) ** 2 for f in pair]))
        return math.sqrt(new / old) if 0 < old < math.inf else None
