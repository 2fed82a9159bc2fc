"""A point on trial: it may be moved about, and its w is solved for at most once at each place."""

import math

import numpy as np

from ...core.point import Point
from ...core.protocols import Problem
from ...core.solve import Solve
from ..operator_map import OperatorMap


class Trial:
    """F has been found at ``point``, or ``failure`` says why not.

    Attributes
    ----------
    has_built
        Whether the operator was built at the point's present place.
    uncut
        With bounds, w as it was before they cut it.
    """

    def __init__(
        self, solve: Solve, problem: Problem, map: OperatorMap, point: Point, failure: int
    ) -> None:
        self.problem, self.map, self.product, self.box = problem, map, solve.product, solve.box
        self.point, self.failure, self.has_built = point, failure, False
        self.uncut: np.ndarray | None = None
        # The problem's stamp for which w is known, and why that failed.
        self._solved: tuple[int, int] | None = None

    def move_to(self, x: np.ndarray) -> int:
        """Find F there. Returns 0, or why that failed."""
        self.point.x[:], self._solved, self.has_built = x, None, False
        if self.box:
            self.box.clip(self.point.x)
        self.failure = self.problem.function(self.point)
        return self.failure

    def solve(self) -> int:
        """Find w, with the operator as it is."""
        if self._solved and self._solved[0] == self.problem.stamp:
            return self._solved[1]
        return self._keep(self.map.correction(self.point))

    def stands(self) -> None:
        """F has been probed since, but w is still that of this place."""
        if self._solved:
            self._solved = self.problem.stamp, self._solved[1]

    def rebuild(self, keep_pc: bool) -> int:
        """Find w, with the operator of this place. An unassembled one is that at every solve."""
        if keep_pc and self.map.operator.is_unassembled:
            return self.solve()
        return self._keep(self.map.rebuild(self.point, keep_pc))

    def norm(self) -> float:
        """‖w‖, which is infinite if it cannot be had."""
        norm = math.inf if self.failure or self.solve() else self.product.norms(self.point.w)[0]
        return math.inf if math.isnan(norm) else norm

    def reduction(self, origin: Point) -> float:
        """‖F‖ over that at ``origin``."""
        return math.inf if self.failure else self.point.function_norm / origin.function_norm

    def contraction(self, origin: Point) -> float:
        """The `reduction`, or if ‖F‖ grew, the same of ‖w‖ where that is less."""
        reduction = self.reduction(origin)
        return min(reduction, self.norm() / origin.norm) if 1 <= reduction < math.inf else reduction

    def _keep(self, failure: int) -> int:
        if self.box and not failure:
            self.uncut = self.point.w.copy()
            self.box.project(self.point)
        self._solved = self.problem.stamp, failure
        self.has_built |= self.map.has_built
        return failure
