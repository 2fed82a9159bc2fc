"""One attempt of Newton's method, reported as iterations of the outer solve."""

import math
from typing import TYPE_CHECKING

from petsc4py import PETSc

from . import reasons
from .events import NEWTON
from .records import Record

if TYPE_CHECKING:
    from .iteration import Iteration

# Newton has failed if ‖F‖ has not fallen by this factor in so many steps. A line search often
# creeps for a score of steps before it converges, and that still beats going back.
PROGRESS, PATIENCE = 0.9, 5
# After these, Newton's last step is not one that the line search turned down.
NO_NEW_STEP = (reasons.LINEAR_SOLVE, reasons.JACOBIAN_DOMAIN, reasons.MAX_IT)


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
        outer.accelerator.absorb()
        self.start, self.point = outer.accelerator.current, outer.accelerator.spare_point()
        self.point.x[:], self.point.norm = self.start.x, math.inf

    def run(self) -> int | None:
        """The reason that ends the outer solve, or None if Newton has failed."""
        outer, inner = self.outer, self.newton.snes
        inner.setConvergenceTest(self._test)
        try:
            with NEWTON:
                self.newton.solve(outer.snes, outer.x)
        finally:
            inner.setConvergenceTest("default")
        outer.map.count_linear_iterations(inner.getLinearSolveIterations())
        outer.function_is_current = False
        has_step = self.function_norms and inner.getConvergedReason() not in NO_NEW_STEP
        if has_step and self.verdict is None and outer.map_name != "function":
            # No search can reduce an F that is only rounding, and the step's size then says so.
            self._report(inner)
        return self.verdict

    def _test(self, inner: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        function_norm = norms[2]
        self.function_norms.append(function_norm)
        if iteration == 0:
            return reasons.ITERATING
        self.point.x[:] = self.space.view(inner.getSolution())
        goes_on = self._report(inner)
        if self.verdict is not None:
            return reasons.CONVERGED_ITS
        earlier = self.function_norms[-1 - PATIENCE] if iteration >= PATIENCE else math.inf
        stalled = function_norm > PROGRESS * earlier
        if stalled or not goes_on:
            return reasons.MAX_IT
        self.outer.call_update_hook()
        return reasons.ITERATING

    def _report(self, inner: PETSc.SNES) -> bool:
        """Show the outer solve Newton's iterate, and say whether Newton may go on."""
        outer, point, function_norm = self.outer, self.point, self.function_norms[-1]
        source = (
            inner.getFunction()[0] if outer.map_name == "function" else inner.getSolutionUpdate()
        )
        point.w[:] = self.space.view(source) if function_norm else 0
        measured = outer.accelerator.history.measure(point)
        measured.step_norm = point.norm
        if not math.isfinite(point.norm + function_norm):
            return False
        if outer.map_name != "function" and function_norm:
            # A wrong Jacobian can give a tiny step, so ‖w‖ may fall no faster than ‖F‖ does.
            point.norm = max(point.norm, self.start.norm * function_norm / self.function_norms[0])
        point.shown = point.norm if outer.settings.norm == "residual" else function_norm
        # x has had that step already.
        point.w[:] = 0
        self.space.write(outer.x, point.x)
        outer.final = point
        reason = outer.report(Record(phase="newton"), point, measured)
        if reason not in (reasons.ITERATING, reasons.GREW):
            self.verdict = reason
        return reason == reasons.ITERATING
