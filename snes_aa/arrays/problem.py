"""F and its Jacobian, on arrays, as the methods' `Problem`."""

from collections.abc import Callable

import numpy as np

from ..core.bounds import Box
from ..core.dynamics import Dynamics
from ..core.mass import Mass
from ..core.point import Point
from ..core.protocols import Family, OperatorKind
from ..core.scale import row_sizes
from ..core.space import Space
from ..errors import SetupError
from ..methods.operator_map import OperatorMap
from .evaluation import Evaluator
from .matrices import Matrix, is_finite
from .operator import ArrayOperator


def mass_of(space: Space, source: Matrix) -> Mass:
    """From a diagonal, or a dense or sparse matrix."""
    if not is_finite(source) or not abs(source).max() > 0:
        raise SetupError("mass is zero, or holds NaN or Inf")
    if source.ndim == 1:
        return Mass.of_diagonal(source.real)
    rows, columns = row_sizes(space, source.dot), row_sizes(space, source.T.dot)
    return Mass.of_matrix(space, source, source.dot, source.diagonal().real, rows, columns)


class ArrayProblem:
    """For one solve. Its one ``operator`` serves for every kind."""

    is_map = can_blend = False
    last_boundary_values: np.ndarray | float = 0.0

    def __init__(
        self,
        evaluator: Evaluator,
        operator: ArrayOperator,
        derives_jacobian: bool,
        mass: Mass | None,
    ) -> None:
        solve, self.evaluator, self.derives_jacobian = evaluator.solve, evaluator, derives_jacobian
        self.function, self.why_not_finite = evaluator.function, evaluator.why_not_finite
        self.hold = self.take_over = evaluator.hold
        self.residual, self.function_at = evaluator.residual, evaluator.function_at
        self.guard, self.map = evaluator.guard, OperatorMap(operator, lags=False)
        self._operator = operator
        evolving = solve.fields.evolving(solve.settings)
        given: Callable[[], Mass] | None = (lambda: mass) if mass else None
        self.dynamics = Dynamics(solve.space, solve.fields, self.function_at, None, evolving, given)

    @property
    def stamp(self) -> int:
        return self.evaluator.stamp

    @property
    def operators_built(self) -> int:
        return self.evaluator.operators

    def operator(self, kind: OperatorKind | None = None) -> ArrayOperator:
        return self._operator

    def operator_in_use(self) -> ArrayOperator | None:
        return self._operator if self.operators_built else None

    def noise(self) -> np.ndarray:
        return np.random.default_rng(0).random(self.evaluator.space.size)

    def end_lag(self) -> None:
        """The user has none of their own."""

    def coarse_solution(self, guess: np.ndarray, box: Box | None) -> np.ndarray | None:
        return None

    def crosses_pole(self, guess: np.ndarray, root: Point) -> bool:
        return False

    def blend(self, guess: np.ndarray, first: np.ndarray) -> Family:
        raise TypeError("only forms can be blended")
