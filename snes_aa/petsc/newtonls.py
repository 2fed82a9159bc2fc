"""Promotion to PETSc's own newtonls, whose steps are iterations of the outer solve."""

import math

from petsc4py import PETSc

from ..checks.stopping import GO_ON
from ..core.events import Kind
from ..core.point import Point
from ..core.protocols import Stop
from ..core.stagnation import Stagnation
from ..ladder.combinators import Promotion
from ..reasons import Reason
from ..records import Record
from .compat import log_events
from .driver import SNESDriver
from .workspace import Workspace

# Newton has failed if ‖F‖ has not fallen by this factor in so many steps. A line search often
# creeps for a score of steps before it converges, and that still beats going back. By judgement.
PROGRESS, PATIENCE = 0.9, 5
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

    def __init__(self, driver: SNESDriver, work: Workspace, map_name: str) -> None:
        self._driver, self._work, self._map_name = driver, work, map_name
        self._evaluator, self._accelerator = driver.evaluator, work.accelerator

    def attempt(self, promotion: Promotion) -> None:
        """Returns only if Newton has failed."""
        evaluator = self._evaluator
        newton = self._work.newton_solver(evaluator.snes, self._map_name)
        inner = newton.snes
        self._driver.reporter.show_step()
        self._point = Point(self._accelerator.current.x.copy(), evaluator.space.empty(), math.inf)
        self._reason: int = Reason.ITERATING
        self._function_norms: list[float] = []
        self._stagnation, self._linear_iterations = Stagnation(PROGRESS), 0
        inner.setConvergenceTest(self._test)
        try:
            with log_events.NEWTON:
                newton.solve(evaluator.snes, evaluator.x)
        finally:
            inner.setConvergenceTest("default")
        self._count_linear_iterations(inner)
        has_step = self._function_norms and inner.getConvergedReason() not in NO_NEW_STEP
        if has_step and not self._reason and not evaluator.is_map:
            # No search can reduce an F that is only rounding, and the step's size then says so.
            self._report(inner)
        evaluator.forget()
        if self._reason:
            self._point.norm = math.nan
            evaluator.return_to(self._point)
        if reason := self._reason or self._go_back(promotion):
            raise Stop(reason)
        self._driver.save()

    def _go_back(self, promotion: Promotion) -> int:
        accelerator, driver = self._accelerator, self._driver
        # Newton may have come closer before it failed. Only the map can say for sure.
        if self._point.norm < accelerator.best.norm:
            point = accelerator.ask(self._point.x)
            accelerator.tell(
                self._evaluator.function(point) or driver.probing.map.correction(point)
            )
        promotion.tighten(accelerator.best.norm)
        self._evaluator.return_to(accelerator.current)
        driver.accept(accelerator.current)
        driver.note(Kind.NEWTON_FAILED, threshold=promotion.threshold)
        return driver.show(Record(phase="newton"), accelerator.current, 0.0, 0.0, GO_ON, tests=True)

    def _test(self, inner: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        self._function_norms.append(norms[2])
        self._stagnation.follow(norms[2])
        if iteration == 0:
            return Reason.ITERATING
        self._point.x[:] = self._evaluator.space.view(inner.getSolution())
        is_finite = self._report(inner)
        if self._reason:
            return Reason.CONVERGED_ITS
        if self._stagnation.count >= PATIENCE or not is_finite:
            return Reason.DIVERGED_MAX_IT
        outer = self._evaluator.snes
        self._driver.members.call_update_hook(outer, self._driver.iteration - 1)
        self._reason = outer.getConvergedReason()
        return Reason.CONVERGED_ITS if self._reason else Reason.ITERATING

    def _report(self, inner: PETSc.SNES) -> bool:
        """Show the outer solve Newton's iterate, and say whether it is finite."""
        point, evaluator, function_norm = self._point, self._evaluator, self._function_norms[-1]
        source = inner.getFunction()[0] if evaluator.is_map else inner.getSolutionUpdate()
        point.w[:] = evaluator.space.view(source) if function_norm else 0
        point.norm, size = self._work.product.norms(point.w, point.x)
        if not math.isfinite(point.norm + function_norm):
            return False
        if not evaluator.is_map and function_norm:
            # A wrong Jacobian can give a tiny step, so ‖w‖ may fall no faster than ‖F‖ does.
            reduction = function_norm / self._function_norms[0]
            point.norm = max(point.norm, self._accelerator.current.norm * reduction)
        has_own_norm = not evaluator.is_map or self._work.settings.norm == "function"
        point.function_norm = function_norm if has_own_norm else point.norm
        inner.getFunction()[0].copy(evaluator.function_vector)
        evaluator.hold_evaluated(point)
        self._count_linear_iterations(inner)
        self._driver.accept(point)
        verdict = self._driver.convergence.judge_newton_step(point, size)
        record = Record(phase="newton")
        self._reason = self._driver.show(record, point, size, point.norm, verdict, tests=True)
        return True

    def _count_linear_iterations(self, inner: PETSc.SNES) -> None:
        total = inner.getLinearSolveIterations()
        self._evaluator.tally.add_linear_iterations(total - self._linear_iterations)
        self._linear_iterations = total
