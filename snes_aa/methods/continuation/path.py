"""Following a homotopy's solutions from t = 0 to t = 1, with each correction as an iteration."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.events import Kind
from ...core.point import Point
from ...core.progress import Patience
from ...core.protocols import Family
from ...records import Record
from ..method import Context
from . import corrector
from .corrector import Corrected, Limits
from .step_control import MOST_SOLVES, StepControl

# Where another method is waiting, a path may build so many. Fitted on the steady problems.
MOST_OPERATORS = 150


class Path:
    """``first`` solves the ``family`` at t = 0. A correction below ``atol`` is the last of its
    stage. It goes on from what was ``stored`` of its ``control``, if anything."""

    def __init__(
        self,
        context: Context,
        family: Family,
        first: np.ndarray,
        atol: float,
        stored: tuple[dict[str, Any], list[np.ndarray]] | None = None,
    ) -> None:
        reported, dot = _Reported(family, context), context.solve.product.dot

        def correct(t: float, x: np.ndarray, limits: Limits) -> Corrected:
            return corrector.at_parameter(reported, dot, t, x, limits, atol)

        self._context, self._family = context, family
        self.control = StepControl(correct, dot, (0.0, 1.0), linearise=lambda: reported)
        self.control.branch.add(0.0, first, is_accurate=True)
        if stored:
            self.control.restore(*stored)

    def follow(
        self, after_stage: Callable[[], None], most_operators: float = MOST_OPERATORS
    ) -> np.ndarray | None:
        """The solution at t = 1, if the path leads there."""
        control, problem = self.control, self._context.problem
        limit = Patience(most_operators, problem.operators_built)
        try:
            for _ in range(MOST_SOLVES):
                if control.is_over or limit.is_spent(problem.operators_built):
                    break
                control.advance()
                after_stage()
        finally:
            self._family.release()
        self._context.solve.journal.note(Kind.HOMOTOPY_ENDED, outcome=control.outcome())
        return control.branch.last.x if control.branch.last.parameter == 1 else None


class _Reported:
    """A family, each of whose steps the driver hears of."""

    def __init__(self, family: Family, context: Context) -> None:
        self.sensitivity, self.release = family.sensitivity, family.release
        self._family, self._solve, self._driver = family, context.solve, context.driver
        self.function_norm = family.function_norm

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        point = Point(x, self._family.step(parameter, x))
        point.function_norm = self.function_norm = self._family.function_norm
        point.norm, size = self._solve.product.norms(point.w, x)
        self._solve.journal.note(Kind.ON_HOMOTOPY, t=parameter)
        self._driver.after_side_step(Record(phase="homotopy"), point, size)
        return point.w
