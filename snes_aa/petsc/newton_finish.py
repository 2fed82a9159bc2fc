"""-snes_aa_newton_tol: PETSc's own newtonls, whose steps are iterations of the outer solve."""

import math
from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from ..checks.stopping import GO_ON, Verdict
from ..core.events import Kind
from ..core.point import Evidence, Point
from ..driver.stepping import SteppingDriver, Stop
from ..methods.method import Context
from ..reasons import Reason
from ..records import Record
from . import detour
from .compat import log_events
from .evaluation import Evaluator
from .host import SNESHost
from .workspace import Workspace

# These were fitted on the steady problems and on two-dimensional cavities.
# Newton has failed after so many steps that each take less than this share off ‖F‖.
MOST_IDLE, IDLE = 3, 0.02
# It is tried again this much further down. If Anderson is not there after so many steps, it has
# stalled too.
RETRY, WAIT = 0.5, 10
# After these, Newton's last step is not one that the line search turned down.
NO_NEW_STEP = (
    Reason.DIVERGED_LINEAR_SOLVE,
    Reason.DIVERGED_JACOBIAN_DOMAIN,
    Reason.DIVERGED_MAX_IT,
)


def is_creeping(function_norms: list[float]) -> bool:
    """A step that gains over twice what the last did is picking up speed, and so is not idle."""
    gains = [1 - after / (before or 1) for before, after in pairwise(function_norms)]
    return sum(gain <= min(IDLE, 2 * last) for last, gain in pairwise(gains)) >= MOST_IDLE


class NewtonFinish:
    """Runs newtonls from an iterate below the threshold, and leaves Anderson's history as it is.

    In this phase w is the full Newton step that led to an iterate, so that a line search that
    cuts the step short cannot fake convergence. With the function map it stays −F.
    """

    def __init__(
        self,
        context: Context,
        driver: SteppingDriver,
        host: SNESHost,
        evaluator: Evaluator,
        work: Workspace,
    ) -> None:
        self._context, self._may_detour = context, work.settings.newton_fallback == "homotopy"
        self._driver, self._host, self._evaluator, self._work = driver, host, evaluator, work
        self._iterates, self._threshold = driver.solve.iterates, work.settings.newton_tol

    def state(self) -> float:
        return self._threshold / self._work.settings.newton_tol

    def restore(self, state: float) -> None:
        self._threshold = self._work.settings.newton_tol * (state or 1)

    def try_while_due(self) -> None:
        """Returns only if Newton has failed, or is not yet due."""
        while (is_due := self._iterates.current.norm < self._threshold) or self._has_stalled():
            self._point, self._verdict = self._iterates.current, GO_ON
            if (start := self._point.x if is_due else self._detour()) is not None:
                self._attempt(start)
            if self._verdict.reason:
                self._evaluator.forget()
                raise Stop(self._verdict, self._point)
            self._go_back()

    def _has_stalled(self) -> bool:
        """It asks the records, which a checkpoint keeps. A solve ends one homotopy at most."""
        records = self._driver.log.records
        if not (self._may_detour and self.state() < 1):
            return False
        if any(record.phase == "newton" for record in records[-WAIT:]):
            return False
        self._may_detour = False
        return not any(a.phase == "homotopy" != b.phase for a, b in pairwise(records))

    def _detour(self) -> np.ndarray | None:
        driver, host = self._driver, self._host
        path = detour.path(self._context, host, self._evaluator, self._work)
        end = path.follow(lambda: driver.budget.follow_stage(host.operators_built()))
        self._evaluator.forget()
        if end is not None:
            self._evaluator.place(Point(end, end))
        return end

    def _attempt(self, start: np.ndarray) -> None:
        evaluator, host = self._evaluator, self._host
        newton = self._work.newton_solver(host.snes, host.map_name)
        inner = newton.snes
        host.show_step()
        self._point = Point(start.copy(), evaluator.space.empty(), math.inf)
        self._criterion, self._verdict = self._driver.criterion.for_newton(), GO_ON
        self._function_norms: list[float] = []
        self._linear_iterations, residuals = 0, host.snes.getFunctionEvaluations()
        inner.setConvergenceTest(self._test)
        try:
            with log_events.NEWTON:
                newton.solve(host.snes, evaluator.x, evaluator.domain)
        finally:
            inner.setConvergenceTest("default")
        self._count_linear_iterations(inner)
        self._count_work(inner, residuals)
        has_step = self._function_norms and inner.getConvergedReason() not in NO_NEW_STEP
        if has_step and not self._verdict.reason and not evaluator.is_map:
            # No search can reduce an F that is only rounding, and the step's size then says so.
            self._report(inner)
        evaluator.forget()
        if self._verdict.reason:
            self._point.norm = math.nan
            host.hold(self._point)

    def _go_back(self) -> None:
        driver, accelerator, iterates = self._driver, self._work.accelerator, self._iterates
        # Newton may have come closer before it failed. Only the map can say for sure.
        if self._point.norm < iterates.best.norm:
            point = accelerator.ask(self._point.x)
            accelerator.tell(self._evaluator.function(point) or driver.probes.map.correction(point))
        self._threshold, here = RETRY * min(self._threshold, iterates.best.norm), iterates.current
        self._host.hold(here)
        driver.accept(here)
        driver.solve.journal.note(Kind.NEWTON_FAILED, threshold=self._threshold)
        verdict = driver.show(Record(phase="newton"), here, Evidence(size=0.0), GO_ON, tests=True)
        driver.save(here, verdict.reason)
        if verdict.reason:
            raise Stop(verdict, here)

    def _test(self, inner: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        self._function_norms.append(norms[2])
        if iteration == 0:
            return Reason.ITERATING
        self._point.x[:] = self._evaluator.space.view(inner.getSolution())
        is_finite = self._report(inner)
        if not self._verdict.reason:
            if not is_finite or is_creeping(self._function_norms):
                return Reason.DIVERGED_MAX_IT
            members = self._evaluator.tally.members
            members.call_update_hook(self._host.snes, self._driver.iteration - 1)
            self._verdict = Verdict(self._host.reason())
        return Reason.CONVERGED_ITS if self._verdict.reason else Reason.ITERATING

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
            here = self._iterates.current
            reduction = function_norm / max(here.function_norm, self._function_norms[0])
            point.norm = max(point.norm, here.norm * reduction)
        has_own_norm = not evaluator.is_map or self._work.settings.norm == "function"
        point.function_norm = function_norm if has_own_norm else point.norm
        inner.getFunction()[0].copy(evaluator.function_vector)
        evaluator.hold_evaluated(point)
        self._count_linear_iterations(inner)
        self._driver.accept(point)
        verdict, lengths = self._success(point, size), Evidence(size=size, step=point.norm)
        self._verdict = self._driver.show(Record(phase="newton"), point, lengths, verdict, True)
        return True

    def _success(self, point: Point, size: float) -> Verdict:
        """Newton's step is its own estimate of the error, and needs no secant."""
        self._criterion.follow(point, evidence := Evidence(point.norm, point.function_norm, size))
        verdict = self._criterion.judge(point, evidence) if self._driver.is_ours_to_test else GO_ON
        return verdict if verdict.reason > 0 else GO_ON

    def _count_linear_iterations(self, inner: PETSc.SNES) -> None:
        total = inner.getLinearSolveIterations()
        self._evaluator.tally.add_linear_iterations(total - self._linear_iterations)
        self._linear_iterations = total

    def _count_work(self, inner: PETSc.SNES, residuals: int) -> None:
        """The outer solve had made so many ``residuals``, and may have seen Newton's since."""
        tally, has_failed = self._evaluator.tally, inner.getConvergedReason() < 0
        count = tally.members.function_count
        count.value = max(count.value, residuals + inner.getFunctionEvaluations())
        is_within_step = has_failed and inner.getConvergedReason() != Reason.DIVERGED_MAX_IT
        tally.operators += inner.getIterationNumber() + is_within_step
