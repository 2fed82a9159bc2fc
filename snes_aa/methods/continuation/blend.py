"""A homotopy that any host can follow: t F(x) + (1 − t) C (x − x₀), with C diagonal."""

import math

import numpy as np

from ...core.bounds import Box
from ...core.point import Point
from ...core.protocols import Operator, Problem

# Newton's steps on the way to a target need no more of an iterative linear solver. By judgement.
RTOL = 1e-2
# At t = 0 the shift would be infinite.
LEAST_T = 1e-12


class DiagonalBlend:
    """A `Family`. With a ``box``, it is the variational inequality that is followed."""

    def __init__(
        self,
        problem: Problem,
        operator: Operator,
        box: Box | None,
        guess: np.ndarray,
        C: np.ndarray,
    ) -> None:
        self._problem, self._operator, self._box = problem, operator, box
        self._guess, self._diagonal, self.function_norm = guess, C, math.nan
        self._change: np.ndarray | None = None

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        problem, box, t = self._problem, self._box, parameter or LEAST_T
        point = Point(np.clip(x, *box) if box else x, np.empty_like(x))
        self._change = None
        shift = (1 - t) / t * self._diagonal
        if problem.function(point) or self._operator.setup(point, shift=shift):
            return x * math.nan
        function, linear = (
            problem.residual(point, whole=True),
            self._diagonal * (point.x - self._guess),
        )
        residual = t * function + (1 - t) * linear
        if box:
            self._operator.hold(held := box.is_active(point.x, residual))
            residual[held] = 0
        self.function_norm = problem.dynamics.space.norm(residual)
        self._change = (function - linear) / t
        end = point.x + self._solve(residual / t)
        return (np.clip(end, *box) if box else end) - x

    def sensitivity(self) -> np.ndarray:
        return self._guess * math.nan if self._change is None else self._solve(self._change)

    def release(self) -> None:
        self._operator.forget()

    def _solve(self, residual: np.ndarray) -> np.ndarray:
        step = np.empty_like(residual)
        return (
            residual * math.nan
            if self._operator.solve(-residual, step, rtol=RTOL).failure
            else step
        )
