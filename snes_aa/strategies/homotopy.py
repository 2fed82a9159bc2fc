"""A fixed-point homotopy: the nonlinearity is turned on by degrees.

    A₀ = A(x₀),  x₁ = x₀ − A₀⁻¹F(x₀)
    follow t F(x) + (1 − t) A₀ (x − x₁) = 0 from t = 0, where x₁ solves it, to t = 1

Each of the corrector's steps is an iteration. The next strategy goes on from the end of the path,
and it alone can declare success.
"""

from collections.abc import Iterator

import numpy as np

from ..core.events import Cause, Kind
from ..core.inner_product import InnerProduct
from ..core.point import Point, Step
from ..core.protocols import Driver, Family
from ..paths import corrector
from ..paths.corrector import Attempt, Limits
from ..paths.step_control import MOST_SOLVES, StepControl
from ..records import Record
from .anderson import Anderson
from .base import Start


class Homotopy(Anderson):
    def steps(self, start: Start) -> Iterator[Step]:
        accelerator, driver = self.accelerator, self.driver
        if accelerator.is_starting or start.x is not None:
            yield next(super().steps(start))
        guess, dot = accelerator.current, accelerator.product.dot
        first, atol = guess.x + guess.w, driver.tolerance(guess.norm)
        family = _Reported(self.problem.blend(guess.x, first), accelerator.product, driver)

        def correct(t: float, x: np.ndarray, limits: Limits) -> Attempt:
            return corrector.at_parameter(family, dot, t, x, limits, atol)

        control = StepControl(correct, dot, (0.0, 1.0), linearise=lambda: family)
        control.branch.add(0.0, first, is_accurate=True)
        try:
            for _ in range(MOST_SOLVES):
                if not control.is_over:
                    control.advance()
        finally:
            family.release()
        driver.note(Kind.HOMOTOPY_ENDED, outcome=control.outcome())
        if control.branch.last.parameter == 1:
            self.successor = Start(control.branch.last.x, Cause.MOVED_FAR, "homotopy")
        else:
            driver.note(Kind.BACK_AT_GUESS)
            self.successor = Start(guess.x.copy(), Cause.MOVED_FAR, "homotopy")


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
