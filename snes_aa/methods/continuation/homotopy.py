"""Homotopies, which turn the nonlinearity on by degrees.

    follow t F(x) + (1 − t) A₀ (x − x₁) = 0 from t = 0, where x₁ solves it, to t = 1

A₀ is the operator at the guess x₀ and x₁ = x₀ − A₀⁻¹F(x₀), where the host can blend its forms so.
Otherwise A₀ is diagonal and x₁ = x₀, which is the fixed-point homotopy of Chow, Mallet-Paret and
Yorke. Each of the corrector's steps is an iteration, and another strategy has the last word.
"""

from collections.abc import Iterator

import numpy as np

from ...core.events import Cause, Kind
from ...core.inner_product import InnerProduct
from ...core.point import Point, Step
from ...core.protocols import Driver, Family
from ...records import Record
from ..anderson.method import Anderson
from ..method import Patience, Solve, Start
from . import corrector
from .blend import DiagonalBlend
from .corrector import Attempt, Limits
from .step_control import MOST_SOLVES, StepControl


class Homotopy(Anderson):
    """If its path leads nowhere it fails, unless it ``goes_back`` to the guess for the next row."""

    def __init__(
        self, solve: Solve, patience: Patience, is_diagonal: bool = False, goes_back: bool = False
    ) -> None:
        super().__init__(solve, patience)
        self._is_diagonal, self._goes_back = is_diagonal or not self.problem.can_blend, goes_back

    def steps(self, start: Start) -> Iterator[Step]:
        accelerator, driver, stored = self.accelerator, self.driver, start.path
        if not self._is_diagonal and (accelerator.is_starting or start.x is not None):
            yield next(super().steps(start))
            start = Start()
        self._announce(start)
        guess = (accelerator.current.x if start.x is None else start.x).copy()
        first, blend = self._blend(guess)
        family, dot = _Reported(blend, accelerator.product, driver), accelerator.product.dot
        atol = 0.0 if self._is_diagonal else driver.tolerance(accelerator.current.norm)

        def correct(t: float, x: np.ndarray, limits: Limits) -> Attempt:
            return corrector.at_parameter(family, dot, t, x, limits, atol)

        control = StepControl(correct, dot, (0.0, 1.0), linearise=lambda: family)
        control.branch.add(0.0, first, is_accurate=True)
        if stored:
            control.restore(*stored)
        built = driver.operators_built
        try:
            for _ in range(MOST_SOLVES):
                if control.is_over or driver.operators_built - built > self.patience.most_stagnant:
                    break
                control.advance()
                values, vectors = control.snapshot()
                driver.after_stage(values, [guess, *vectors])
        finally:
            family.release()
        driver.note(Kind.HOMOTOPY_ENDED, outcome=control.outcome())
        if control.branch.last.parameter == 1:
            self.successor = Start(control.branch.last.x, Cause.MOVED_FAR, "homotopy")
        elif self._goes_back:
            driver.note(Kind.BACK_AT_GUESS)
            self.successor = Start(guess, Cause.MOVED_FAR, "homotopy")
        else:
            yield self.stalled(Kind.ITERATION_STALLED, accelerator.best)

    def _blend(self, guess: np.ndarray) -> tuple[np.ndarray, Family]:
        """x₁, and the family."""
        problem, accelerator = self.problem, self.accelerator
        if not self._is_diagonal:
            first = guess + accelerator.current.w
            return first, problem.blend(guess, first)
        mass, operator, point = problem.mass, problem.operator("jacobian"), Point(guess, guess)
        diagonal = np.ones(len(guess))
        if not (problem.function(point) or operator.setup(point)):
            # Each field gets its mean row, with its own sign.
            signs = np.where(mass.of(operator) < 0, -1, 1) if len(mass.fields.names) > 1 else 1
            diagonal = signs * mass.fields.scales(mass.space, mass.row_sizes(operator))
        return guess, DiagonalBlend(problem, operator, accelerator.box, guess, diagonal)


class _Reported:
    """A family, each of whose steps the driver hears of."""

    def __init__(self, family: Family, product: InnerProduct, driver: Driver) -> None:
        self.sensitivity, self.release = family.sensitivity, family.release
        self._family, self._product, self._driver = family, product, driver
        self.function_norm = family.function_norm

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        point = Point(x, self._family.step(parameter, x))
        point.function_norm = self.function_norm = self._family.function_norm
        point.norm, size = self._product.norms(point.w, x)
        self._driver.note(Kind.ON_HOMOTOPY, t=parameter)
        self._driver.after_side_step(Record(phase="homotopy"), point, size, point.norm)
        return point.w
