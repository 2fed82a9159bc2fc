"""Homotopies, which turn the nonlinearity on by degrees.

    follow t F(x) + (1 − t) A₀ (x − x₁) = 0 from t = 0, where x₁ solves it, to t = 1

A₀ is the operator at the guess x₀ and x₁ = x₀ − A₀⁻¹F(x₀), where the host can blend its forms so.
Otherwise A₀ is diagonal and x₁ = x₀, which is the fixed-point homotopy of Chow, Mallet-Paret and
Yorke. Each of the corrector's steps is an iteration. It ends with a start for another method.
"""

import numpy as np

from ...checks.differences import Differences
from ...core.events import Kind, Rebuild
from ...core.point import Point
from ...core.protocols import Family
from ...core.scale import row_sizes, scale
from ..anderson.method import Anderson
from ..method import Context, Failure, Method, Start
from .blend import DiagonalBlend
from .path import MOST_OPERATORS, Path


class Homotopy(Method):
    """It may build ``most_operators``. If its path leads nowhere it fails, unless it ``goes_back``
    and offers the guess as the start."""

    def __init__(
        self,
        context: Context,
        most_operators: float = MOST_OPERATORS,
        is_diagonal: bool = False,
        goes_back: bool = False,
    ) -> None:
        super().__init__(context)
        self.map, self._most_operators, self._goes_back = (
            self.problem.map,
            most_operators,
            goes_back,
        )
        self._is_diagonal = is_diagonal or not self.problem.can_blend
        self.doing = "the diagonal homotopy" if self._is_diagonal else "the homotopy"

    def can_take_over(self) -> bool:
        """A path cannot be followed with an operator that is only Picard's."""
        solve, problem = self.solve, self.problem
        if not super().can_take_over():
            return False
        operator, point = problem.operator("jacobian"), Point(solve.origin, solve.origin)
        if problem.derives_jacobian or problem.function(point) or operator.setup(point):
            return True
        differences = Differences(solve, problem.function_at)
        vector = differences.scale(point.x) * solve.space.random(1)[0]
        return differences.is_jacobian(operator.apply, point.x, vector)

    def run(self, start: Start) -> Failure | Start:
        stored = start.path
        if stored:
            self._is_diagonal |= stored[0]["is_diagonal"]
        if not self._is_diagonal and (self.iterates.is_empty or start.x is not None):
            if failure := self.driver.take(next(Anderson(self.context).steps(start)), self.map):
                return failure
            start = Start()
        self._announce(start)
        guess = (self.iterates.current.x if start.x is None else start.x).copy()
        first, blend = self._blend(guess)
        atol = 0.0 if self._is_diagonal else self.driver.tolerance(self.iterates.current.norm)
        path = Path(self.context, blend, first, atol, stored)

        def keep() -> None:
            values, vectors = path.control.snapshot()
            self.driver.after_stage(values | {"is_diagonal": self._is_diagonal}, [guess, *vectors])

        if (end := path.follow(keep, self._most_operators)) is not None:
            return Start(end, Rebuild.MOVED_FAR, "homotopy")
        if not self._goes_back:
            return self._give_up(Kind.ITERATION_STALLED, self.iterates.best)
        self.note(Kind.BACK_AT_GUESS)
        return Start(guess, Rebuild.MOVED_FAR, "homotopy")

    def _blend(self, guess: np.ndarray) -> tuple[np.ndarray, Family]:
        """x₁, and the family."""
        problem, space = self.problem, self.solve.space
        if not self._is_diagonal:
            first = guess + self.iterates.current.w
            return first, problem.blend(guess, first)
        dynamics, operator = problem.dynamics, problem.operator("jacobian")
        point, fields = Point(guess, guess), dynamics.fields
        diagonal = np.ones(len(guess))
        if not (problem.function(point) or operator.setup(point)):
            # Each field gets its mean row, with its own sign.
            diagonal = scale(space, fields, row_sizes(space, operator.apply))
            if len(fields.names) > 1:
                diagonal *= np.where(dynamics.mass(operator, guess).diagonal < 0, -1, 1)
        return guess, DiagonalBlend(problem, operator, self.solve.box, guess, diagonal)
