"""A matrix of SciPy's kinds as an `Operator`."""

import math
from collections.abc import Callable

import numpy as np

from ..core import costs
from ..core.age import Age, Renewal
from ..core.mass import Shift
from ..core.point import Point
from ..core.protocols import LinearSolve
from ..core.scale import estimated_diagonal, row_sizes
from ..errors import is_domain_error
from ..reasons import Reason
from . import matrices
from .evaluation import Evaluator
from .matrices import Matrix, Solver

# It is given x and F there.
Build = Callable[[np.ndarray, np.ndarray], Matrix]


class ArrayOperator:
    """For one solve. To ``build`` it takes the work of ``assembly`` evaluations of F.

    Attributes
    ----------
    iterations
        Those of its last Krylov solve.
    """

    is_new = is_unassembled = False

    def __init__(
        self, evaluator: Evaluator, build: Build, name: str, assembly: float = costs.ASSEMBLY
    ) -> None:
        self._evaluator, self._space, self._build = evaluator, evaluator.space, build
        self.name, self._assembly, self.age = name, assembly, Age()
        self.is_built, self.is_direct, self.iterations = False, True, 0
        self._matrix: Matrix = None
        self._shifted: Matrix = None
        self._kept_shift: Shift | None = None
        self._row_sizes: np.ndarray | None = None
        self._solver: Solver | None = None
        self._fill = 0.0
        # The entries that the next solve is to leave out, and those that the solver does.
        self._held: np.ndarray | None = None
        self._cut: np.ndarray | None = None

    @property
    def cost(self) -> float:
        if not self.is_direct:
            return 1.0
        return self._assembly / costs.DIRECT_STEP + costs.of_factorisation(self._fill)

    @property
    def full_cost(self) -> float:
        return self.cost

    @property
    def solve_cost(self) -> float:
        return self.iterations

    def misses_bounds(self, point: Point) -> bool:
        return self._solver is not None and not _are_same(self._active(point), self._cut)

    def setup(self, point: Point, *, shift: Shift | None = None, keep_pc: bool = False) -> int:
        evaluator = self._evaluator
        function = evaluator.residual(point, whole=True)
        # The old ones go first, so that two never exist together.
        self._solver = self._matrix = self._shifted = self._row_sizes = None
        self.is_built, evaluator.operators = False, evaluator.operators + 1
        try:
            self._matrix = self._shifted = self._build(point.x, function)
        except Exception as error:
            kinds = evaluator.solve.settings.domain_errors
            if evaluator.operators == 1 or not is_domain_error(error, kinds):
                raise
        if self._matrix is None or not matrices.is_finite(self._matrix):
            return Reason.DIVERGED_JACOBIAN_DOMAIN
        self.is_direct, self.age.of_operator = matrices.is_stored(self._matrix), Renewal()
        if (term := self._kept_shift if shift is None else shift) is not None:
            self.shift(term)
        self.is_built = shift is None
        return 0

    def shift(self, shift: Shift) -> None:
        self._evaluator.operators += self._solver is not None
        self._solver, self.is_built = None, False
        self._shifted = matrices.shifted(self._matrix, shift)

    def keep_shift(self, shift: Shift | None) -> None:
        self._kept_shift = shift
        if self._shifted is not self._matrix:
            self._shifted, self._solver, self.is_built = self._matrix, None, False

    def anchor(self, point: Point) -> None:
        """No matrix of these kinds follows x."""

    def null_vectors(self) -> list[np.ndarray]:
        return []

    def diagonal(self) -> np.ndarray:
        if self.is_direct:
            return self._matrix.diagonal().real
        return estimated_diagonal(self._space, self._matrix.dot)

    def row_sizes(self) -> np.ndarray | None:
        if self.is_built and self._row_sizes is None:
            self._row_sizes = row_sizes(self._space, self.apply)
        return self._row_sizes if self.is_built else None

    def hold(self, entries: np.ndarray | None) -> None:
        self._held = entries

    def correction(self, point: Point, *, rtol: float = 0.0) -> LinearSolve:
        if point.function_norm == 0:
            point.w[:] = 0
            return LinearSolve()
        self._held = self._active(point)
        return self.solve(-self._evaluator.residual(point), point.w, rtol=rtol)

    def solve(self, rhs: np.ndarray, out: np.ndarray, *, rtol: float = 0.0) -> LinearSolve:
        if not (self._solver and _are_same(self._held, self._cut)):
            self._solver = None
            self._solver, self._cut = matrices.solver_for(self._shifted, self._held), self._held
            self._fill = self._solver.fill
        rhs = rhs if self._held is None else np.where(self._held, 0, rhs)
        x, self.iterations = self._solver.solve(rhs, rtol := rtol * (self._kept_shift is None))
        if x is None or not math.isfinite(self._space.norm(x)):
            return LinearSolve(Reason.DIVERGED_LINEAR_SOLVE, self.iterations)
        out[:] = x
        return LinearSolve(0, self.iterations, self.is_direct or rtol <= matrices.RTOL)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._shifted @ vector

    def forget(self) -> None:
        self.is_built = False

    def _active(self, point: Point) -> np.ndarray | None:
        if not (box := self._evaluator.box):
            return None
        return box.is_active(point.x, self._evaluator.residual(point, whole=True))


def _are_same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))
