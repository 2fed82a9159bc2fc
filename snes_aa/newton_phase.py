"""One attempt of Newton's method, reported as iterations of the outer solve."""

import math
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from . import reasons
from .events import NEWTON
from .records import Record

if TYPE_CHECKING:
    from .iteration import Iteration

# Newton has failed if ‖F‖ has not halved in this many steps.
PATIENCE = 5


class NewtonPhase:
    """Runs newtonls from the current iterate, and leaves Anderson's history as it is.

    In this phase w is the full Newton step that led to an iterate, so that a line search that
    cuts the step short cannot fake convergence. With the function map it stays −F.
    """

    def __init__(self, outer: "Iteration") -> None:
        self.outer, self.space = outer, outer.space
        self.newton = outer.work.newton_solver(outer.snes, outer.map_name)
        self.verdict: int | None = None
        self.function_norms: list[float] = []

    def run(self) -> int | None:
        """The reason that ends the outer solve, or None if Newton has failed."""
        outer, inner = self.outer, self.newton.snes
        outer.accelerator.absorb()
        self.point = outer.accelerator.spare_point()
        inner.setConvergenceTest(self._test)
        try:
            with NEWTON:
                self.newton.solve(outer.snes, outer.x)
        finally:
            inner.setConvergenceTest("default")
        outer.map.count_linear_iterations(inner.getLinearSolveIterations())
        if inner.getConvergedReason() in (
            reasons.LINE_SEARCH,
            reasons.LOCAL_MIN,
            reasons.SMALL_STEP,
        ):
            # No step can reduce an F that is only rounding, and the step's size then says so.
            self._report(inner, self.function_norms[-1])
        return self.verdict

    def _test(self, inner: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        function_norm = norms[2]
        self.function_norms.append(function_norm)
        if iteration == 0:
            return reasons.ITERATING
        goes_on = self._report(inner, function_norm)
        if self.verdict is not None:
            return reasons.CONVERGED_ITS
        stalled = iteration >= PATIENCE and function_norm > self.function_norms[-1 - PATIENCE] / 2
        if stalled or not goes_on:
            return reasons.MAX_IT
        self.outer.call_update_hook()
        return reasons.ITERATING

    def _report(self, inner: PETSc.SNES, function_norm: float) -> bool:
        """Show the outer solve Newton's iterate, and say whether Newton may go on."""
        outer, point, view = self.outer, self.point, self.space.view
        point.x[:] = view(inner.getSolution())
        if outer.map_name == "function":
            np.negative(view(inner.getFunction()[0]), out=point.w)
        elif function_norm == 0:
            point.w[:] = 0
        else:
            np.negative(view(inner.getSolutionUpdate()), out=point.w)
        measured = outer.accelerator.history.measure(point, point.w)
        point.shown = point.norm if outer.settings.norm == "residual" else function_norm
        if not math.isfinite(point.norm + point.shown):
            return False
        # x has had that step already.
        point.w[:] = 0
        self.space.write(outer.x, point.x)
        outer.final, outer.function_is_current = point, False
        reason = outer.report(Record(phase="newton"), point, measured)
        if reason not in (reasons.ITERATING, reasons.GREW):
            self.verdict = reason
        return reason == reasons.ITERATING
