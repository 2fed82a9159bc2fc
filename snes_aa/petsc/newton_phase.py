"""Attempts of Newton's method, reported as iterations of the outer solve."""

import math

from petsc4py import PETSc

from ..method.history import Point
from ..reasons import Reason
from ..records import Record
from . import events
from .convergence import Convergence
from .evaluation import Evaluator
from .report import Reporter
from .workspace import Workspace

# Newton has failed if ‖F‖ has not fallen by this factor in so many steps. A line search often
# creeps for a score of steps before it converges, and that still beats going back.
PROGRESS, PATIENCE = 0.9, 5
# After Newton has failed, it is tried again only this much further down.
TIGHTENING = 0.1
# After these, Newton's last step is not one that the line search turned down.
NO_NEW_STEP = (
    Reason.DIVERGED_LINEAR_SOLVE,
    Reason.DIVERGED_JACOBIAN_DOMAIN,
    Reason.DIVERGED_MAX_IT,
)


class NewtonPhase:
    """Runs newtonls from the current iterate, and leaves Anderson's history as it is.

    In this phase w is the full Newton step that led to an iterate, so that a line search that
    cuts the step short cannot fake convergence. With the function map it stays −F.
    """

    def __init__(
        self,
        work: Workspace,
        map_name: str,
        evaluator: Evaluator,
        convergence: Convergence,
        reporter: Reporter,
    ) -> None:
        self.work, self.map_name, self.accelerator = work, map_name, work.accelerator
        self.evaluator, self.convergence, self.reporter = evaluator, convergence, reporter
        self.threshold = work.settings.newton_tol

    def state(self) -> float:
        return self.threshold / (self.work.settings.newton_tol or 1)

    def restore(self, state: float) -> None:
        self.threshold = self.work.settings.newton_tol * (state or 1)

    def is_due(self) -> bool:
        return self.accelerator.current.norm < self.threshold

    def attempt(self) -> int:
        """The reason that ends the outer solve, or 0 if Newton has failed."""
        evaluator, start = self.evaluator, self.accelerator.current
        newton = self.work.newton_solver(evaluator.snes, self.map_name)
        inner = newton.snes
        evaluator.show_step()
        self._point = Point(start.x.copy(), self.work.space.empty(), math.inf)
        self._reason: int = Reason.ITERATING
        self._function_norms: list[float] = []
        self._linear_iterations = 0
        inner.setConvergenceTest(self._test)
        try:
            with events.NEWTON:
                newton.solve(evaluator.snes, evaluator.x)
        finally:
            inner.setConvergenceTest("default")
        self._count_linear_iterations(inner)
        has_step = self._function_norms and inner.getConvergedReason() not in NO_NEW_STEP
        if has_step and not self._reason and self.map_name != "function":
            # No search can reduce an F that is only rounding, and the step's size then says so.
            self._report(inner)
        evaluator.forget()
        if not self._reason:
            return self._go_back()
        self._point.norm = math.nan
        evaluator.return_to(self._point)
        return self._reason

    def _go_back(self) -> int:
        accelerator = self.accelerator
        # Newton may have come closer before it failed. Only the map can say for sure.
        if self._point.norm < accelerator.best.norm:
            failure = self.evaluator.evaluate(accelerator.ask(self._point.x))
            accelerator.tell(failure)
        self.threshold = TIGHTENING * min(self.threshold, accelerator.best.norm)
        self.evaluator.return_to(accelerator.current)
        self.evaluator.accept()
        event = f"Newton failed; next try below {self.threshold:.1e}"
        return self._announce(Record(phase="newton", event=event), accelerator.current, 0.0, False)

    def _test(self, inner: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        function_norm = norms[2]
        self._function_norms.append(function_norm)
        if iteration == 0:
            return Reason.ITERATING
        self._point.x[:] = self.work.space.view(inner.getSolution())
        is_finite = self._report(inner)
        if self._reason:
            return Reason.CONVERGED_ITS
        earlier = self._function_norms[-1 - PATIENCE] if iteration >= PATIENCE else math.inf
        if function_norm > PROGRESS * earlier or not is_finite:
            return Reason.DIVERGED_MAX_IT
        outer = self.evaluator.snes
        self.evaluator.members.call_update_hook(outer, self.reporter.iteration - 1)
        self._reason = outer.getConvergedReason()
        return Reason.CONVERGED_ITS if self._reason else Reason.ITERATING

    def _report(self, inner: PETSc.SNES) -> bool:
        """Show the outer solve Newton's iterate, and say whether it is finite."""
        point, space, function_norm = self._point, self.work.space, self._function_norms[-1]
        is_function = self.map_name == "function"
        source = inner.getFunction()[0] if is_function else inner.getSolutionUpdate()
        point.w[:] = space.view(source) if function_norm else 0
        point.norm, size = self.work.product.norms(point.w, point.x)
        if not math.isfinite(point.norm + function_norm):
            return False
        if not is_function and function_norm:
            # A wrong Jacobian can give a tiny step, so ‖w‖ may fall no faster than ‖F‖ does.
            fall = function_norm / self._function_norms[0]
            point.norm = max(point.norm, self.accelerator.current.norm * fall)
        has_own_norm = not is_function or self.work.settings.norm == "function"
        point.function_norm = function_norm if has_own_norm else point.norm
        self.evaluator.forget()
        self.evaluator.place(point)
        inner.getFunction()[0].copy(self.evaluator.map.function)
        self._count_linear_iterations(inner)
        self._reason = self._announce(Record(phase="newton"), point, size, True)
        return True

    def _announce(self, record: Record, point: Point, size: float, is_new: bool) -> int:
        reporter, convergence = self.reporter, self.convergence
        iteration, norm = reporter.iteration, convergence.stopping.monitored(point)
        step = point.norm if is_new else 0.0
        reporter.begin_iteration()
        reporter.announce(iteration, norm, size, step)
        reason = (
            self.evaluator.snes.getConvergedReason()
            or convergence.ask_own_test(iteration, size, step, norm).reason
            or (convergence.judge_newton_step(point, size).reason if is_new else 0)
            or convergence.limit_reached(iteration)
        )
        reason = reporter.call_monitors(iteration, norm, reason)
        reporter.write(record, norm, reason=reason)
        return reason

    def _count_linear_iterations(self, inner: PETSc.SNES) -> None:
        total = inner.getLinearSolveIterations()
        self.evaluator.map.count_linear_iterations(total - self._linear_iterations)
        self._linear_iterations = total
