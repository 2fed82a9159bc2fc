"""The map w = −A⁻¹F, with A built at every point or kept from an earlier one."""

from dataclasses import dataclass

from ..core.point import Point
from ..core.protocols import LinearSolve, Operator


@dataclass(slots=True)
class OperatorMap:
    """Unless it ``lags``, each `correction` builds A.

    Attributes
    ----------
    rtol
        The tolerance of the linear solves, where it is looser than the user's.
    last, has_built
        The last linear solve, and whether A was built for it.
    """

    operator: Operator
    lags: bool
    rtol: float = 0.0
    last: LinearSolve = LinearSolve()
    has_built: bool = False

    def correction(self, point: Point) -> int:
        operator = self.operator
        if self.lags and operator.is_built and not operator.is_unassembled:
            return self._solve(point, has_built=False)
        return self.rebuild(point, keep_pc=self.lags)

    def rebuild(self, point: Point, keep_pc: bool) -> int:
        """As `correction`, with A built here. At an exact root, none is needed."""
        if point.function_norm and (failure := self.operator.setup(point, keep_pc=keep_pc)):
            self.last, self.has_built = LinearSolve(failure), True
            return failure
        return self._solve(point, has_built=True)

    def _solve(self, point: Point, has_built: bool) -> int:
        self.last, self.has_built = self.operator.correction(point, rtol=self.rtol), has_built
        return self.last.failure
