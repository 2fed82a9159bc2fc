"""The one driver of a SNES solve. It counts, calls the user back, and says when the solve ends.

Each iteration calls back in Newton's order: F, the update hook, the operator.
"""

import math
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from ..checks.stopping import GO_ON, Verdict
from ..core.events import Kind
from ..core.point import Evidence, Point, Step
from ..core.protocols import Stop
from ..driver.best import Best
from ..files.logs import Log
from ..methods.anderson.spectrum import Stability
from ..reasons import FAILURES, LIMITS, Reason
from ..records import Record
from .callers import Caller, caller_of
from .convergence import Convergence
from .evaluation import Evaluator
from .probing import Probing
from .report import Reporter
from .step_checks import StepChecks
from .workspace import Workspace

# With more iterations left than the first, none need be saved. With fewer, a slow method must be
# set to finish with the second to spare. Fitted on the small systems, at -snes_max_it 10.
PLENTY, SPARE = 20, 2


class SNESDriver:
    """``save`` is called after each iteration at whose end a checkpoint could be written.

    Attributes
    ----------
    message, stability
        What the context tells of the solve.
    """

    def __init__(self, evaluator: Evaluator, probing: Probing, work: Workspace, log: Log) -> None:
        self.snes, self.evaluator, self.probing, self.log = evaluator.snes, evaluator, probing, log
        self.settings, self.accelerator = work.settings, work.accelerator
        self.members, self.product = evaluator.tally.members, work.product
        self.caller, self._checks = caller_of(self.snes), StepChecks(evaluator)
        self.convergence = Convergence(evaluator, self.accelerator, probing, self.caller)
        self.guess = self.accelerator.current.x.copy()
        # With the function map, the accelerator's own will do, and costs no copies.
        self._best = None if evaluator.is_map else Best(self.guess)
        self.reporter = Reporter(evaluator, self.convergence, log, self.accelerator)
        self.message, self.stability = "", Stability()
        self.save = lambda: None
        self.save_stage: Callable[[dict[str, Any], list[np.ndarray]], None] | None = None
        self._has_hook = bool(self.snes.getUpdate() or self.members.update_hook.value)
        # Where the monitored norm needs no operator, the monitors come before the hook.
        self._monitors_first = self.settings.norm == "function" and not evaluator.is_map
        if evaluator.is_map and self._has_hook:
            self._monitors_first = self.settings.norm == "function" or not (
                self.accelerator.is_rescaled or self.accelerator.box
            )
        self._has_moved = self._knows_last_residual = self._has_changed_function = False
        self._is_open = self._has_called_back = False
        # Whether the stopping rules have yet to see an iterate.
        self._is_first = True
        # The state of F at the end of the whole step, if a post-check must hear of a line search.
        self._proposed = 0
        # The norm that the monitors have seen, if they have been called before w was known.
        self._announced: float | None = None

    @property
    def iteration(self) -> int:
        """The number of the iteration under way."""
        return len(self.log.records)

    @property
    def operators_built(self) -> int:
        return self.evaluator.tally.operators

    @property
    def best(self) -> Point:
        return self._best.point if self._best else self.accelerator.best

    def can_afford(self, function_norm: float, contraction: float) -> bool:
        left = self.snes.max_it - self.iteration
        if left > PLENTY or not self._best:
            return True
        # A small F is not all that a success needs, so it aims for half as many digits again.
        first = self._best.first_norm
        aim = max(self.snes.atol, self.snes.rtol**1.5 * first)
        return function_norm * min(contraction, 1) ** max(left - SPARE, 0) <= aim

    def tolerance(self, first_norm: float) -> float:
        return max(self.snes.atol, self.snes.rtol * first_norm)

    def reduction_left(self, function_norm: float) -> float:
        if not self._best or self.convergence.has_own_test:
            return 0.0
        aim = self.tolerance(self._best.first_norm)
        return aim / function_norm if aim < function_norm else 0.0

    def note(self, kind: Kind, **details: Any) -> None:
        self.accelerator.journal.note(kind, **details)

    def begin_step(self, point: Point) -> int:
        snes, iteration = self.snes, self.iteration
        if not self._is_open:
            self.reporter.begin_iteration()
        self._is_open, self._knows_last_residual = True, False
        self.reporter.step_from(self.accelerator.current, point)
        if iteration and not self.convergence.needs_last_norm and iteration >= snes.max_it:
            raise self._end_without_function(point)
        if not self._is_first and (self._checks.has_pre or self._checks.has_post):
            self._checks.apply(self.accelerator.current, point, pre=True)
        flag = self.members.has_initial_function
        is_given, flag.value = flag.value and iteration == 0, False
        failure = self.evaluator.function(point, is_given)
        self._proposed = self.evaluator.function_vector.stateGet() if self._checks.has_post else 0
        if self._best and not iteration:
            self._best.offer(point)
        self._heed_callbacks()
        return failure

    def after_function(self, point: Point, failure: int) -> int:
        self._heed_callbacks()
        has_moved = self._proposed and self._proposed != self.evaluator.function_vector.stateGet()
        if has_moved and self._checks.apply(self.accelerator.current, point, pre=False):
            failure = self.evaluator.function(point)
        self.snes.setIterationNumber(self.iteration)
        # A strategy that takes over in mid-iteration finds the user already told.
        if failure or self._has_called_back or (self.evaluator.is_map and not self._has_hook):
            return failure
        self._has_called_back, limit = True, self.convergence.limit_reached(self.iteration)
        if self.evaluator.is_map and self.settings.norm != "function":
            if not self._monitors_first:
                return 0 if limit else self._call_update_hook(point)
            (point.function_norm,) = self.product.norms(self._function())
            if not math.isfinite(point.function_norm):
                return self.evaluator.why_not_finite()
        if not self.iteration and self._has_relative_test():
            self.probing.check_kept_operator(point)
        verdict = self._judge_by_function(point, limit)
        if self._monitors_first:
            self._announced = point.function_norm
            verdict = self._announce(point, point.function_norm, None, verdict)
        if not (verdict.reason or self.snes.getConvergedReason() or limit) and self._has_hook:
            failure = self._call_update_hook(point)
        if reason := self.snes.getConvergedReason() or verdict.reason:
            raise self._end_without_residual(point, verdict._replace(reason=reason))
        return failure

    def after_step(self, step: Step, *, doubts: Container[int] = ()) -> bool:
        evaluator, convergence, point = self.evaluator, self.convergence, step.point
        iteration, announced = self.iteration, self._announced
        self._close_iteration()
        if step.evidence:
            self._has_moved, self._knows_last_residual = iteration > 0, True
            self.accept(point)
        else:
            self.members.step_failures.value += 1
            evaluator.return_to(point)
            if iteration >= self.snes.max_it and not self._has_moved:
                # An outer solver would take an unchanged x for a fixed point.
                return False
        verdict = convergence.judge(step, self._is_first)
        if self._is_first and self._best and iteration:
            convergence.stopping.measure_from(self._best.first_norm)
        self._is_first = False
        if is_doubted := verdict.reason in doubts:
            verdict = GO_ON
        evaluator.return_to(point)
        norm, limit = convergence.stopping.monitored(point), convergence.limit_reached(iteration)
        if announced is None:
            verdict = Verdict(verdict.reason or limit, verdict.message)
            verdict = self._announce(point, norm, step.evidence or Evidence(size=0.0), verdict)
        self.snes.setFunctionNorm(norm)
        self._write(step.record, norm if announced is None else announced, verdict, point)
        reason = self.snes.getConvergedReason() or verdict.reason
        if reason := reason or convergence.limit_reached(iteration):
            raise Stop(reason)
        self.save()
        return is_doubted

    def after_side_step(self, record: Record, point: Point, size: float, step: float) -> None:
        self.evaluator.place(point)
        if self._best and self.evaluator.has_function_of(point):
            self._best.offer(point)
            self.convergence.budget.follow(self.operators_built, point.function_norm, math.nan)
            if self._is_first:
                self._best.first_norm = max(self._best.first_norm, point.function_norm)
        if reason := self.show(record, point, size, step, GO_ON, tests=False):
            self.evaluator.return_to(here := self.accelerator.current)
            self.snes.setFunctionNorm(self.convergence.stopping.monitored(here))
            raise Stop(reason)

    def after_stage(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        self.convergence.budget.follow_stage(self.operators_built)
        if self.save_stage:
            self.save_stage(values, vectors)

    def show(
        self, record: Record, point: Point, size: float, step: float, verdict: Verdict, tests: bool
    ) -> int:
        """Make an iteration of a point that is not the accelerator's. Returns the reason."""
        convergence, self._knows_last_residual = self.convergence, False
        norm = convergence.stopping.monitored(point)
        self.reporter.begin_iteration()
        self._close_iteration()
        reason = verdict.reason or convergence.limit_reached(self.iteration)
        reason = self.reporter.announce(norm, size, step, reason, tests)
        self._write(record, norm, Verdict(reason), point)
        return reason

    def accept(self, point: Point) -> None:
        """Note that ``point``, which is held with its F, is an iterate."""
        self.probing.accept()
        if self._best:
            if not self._has_changed_function:
                self._best.offer(point)
            norm = point.norm if self.settings.lag == "off" else math.nan
            self.convergence.budget.follow(self.operators_built, point.function_norm, norm)
            self.convergence.budget.follow_iterate(self.operators_built, point)

    def reopen(self) -> Point:
        held = self.evaluator.held
        assert held
        self.snes.setConvergedReason(Reason.ITERATING)
        self._close_iteration()
        return Point(held.x.copy(), held.w.copy(), self.snes.getFunctionNorm(), held.function_norm)

    def forget_the_guess(self) -> None:
        self.convergence.stopping.restart()
        self._is_first = True

    def settle_on(self, root: Point, reason: int) -> Stop:
        self.evaluator.return_to(root)
        self.snes.setFunctionNorm(root.norm)
        self._knows_last_residual = False
        return Stop(reason)

    def give_up(self, step: Step, words: str = "") -> Stop:
        if self._is_open:
            if self._announced is None:
                self.snes.logConvergenceHistory(math.nan)
            self.snes.setFunctionNorm(math.nan)
            self.reporter.write(step.record, math.nan, step.point, knows_w=False)
            self.message = step.record.event
        self.message = words or self.message
        return Stop(self.snes.getConvergedReason() or step.failure)

    def resume(self, point: Point) -> None:
        """Stand on a checkpoint's iterate, whose F is held, as if its iteration had just ended."""
        records, convergence = self.log.records, self.convergence
        self.evaluator.hold_evaluated(point)
        self._has_moved, self._is_first = True, False
        if self._best:
            self._best.first_norm = convergence.stopping.first_function_norm
            self._best.offer(self.accelerator.best)
        self.accept(point)
        # A user's test learns the initial norm at iteration 0.
        convergence.ask_own_test(0, 0.0, 0.0, records[0].residual_norm)
        record = records.pop()
        for earlier in records:
            self.snes.logConvergenceHistory(earlier.residual_norm)
        reason = convergence.judge_again(point).reason or convergence.limit_reached(self.iteration)
        reason = self._announce(point, record.residual_norm, None, Verdict(reason)).reason
        self.reporter.write(record, record.residual_norm, point)
        if reason:
            raise Stop(reason)

    def finish(self, reason: int) -> None:
        """Leave in x the iterate that the reason calls for."""
        evaluator, weights = self.evaluator, self.product.weights
        self.reporter.show_step()
        if self.leaves_best(reason):
            if self.leave_best() and np.isfinite([self.best.norm, self.best.function_norm]).any():
                evaluator.return_to(evaluator.held or self.best)
            return
        is_tested = reason > 0 and reason != Reason.CONVERGED_ITS
        if is_tested and weights is not None and self._knows_last_residual:
            # The test says nothing of what a seminorm ignores, so that part comes from g(x).
            last, ignored = self.accelerator.current, weights == 0
            if evaluator.space.any(ignored.any()):
                evaluator.return_to(Point(last.x + ignored * last.w, last.w))

    def has_failed(self, reason: int) -> bool:
        """A limit is no failure to those who want only a few steps."""
        wants_steps = self.caller is Caller.OUTER_SOLVER or not self.convergence.is_wanted
        return reason < 0 and not (reason in LIMITS and (wants_steps or self.snes.max_it <= 1))

    def leaves_best(self, reason: int) -> bool:
        """The paper's bare algorithm stops where it is at a limit."""
        return self.has_failed(reason) and (self.settings.recovery or reason not in LIMITS)

    def leave_best(self) -> bool:
        """Put the best iterate in x, and say whether there is one."""
        held, best = self.evaluator.held, self.best
        if not (self._best or self.iteration):
            return False
        # The same norm shows the same point, whose F need not be found again.
        if not (self._best and held and held.function_norm == best.function_norm):
            self.evaluator.place(best)
        self.snes.setFunctionNorm(self.convergence.stopping.monitored(best))
        return True

    def _close_iteration(self) -> None:
        self._is_open, self._has_called_back, self._announced = False, False, None

    def _has_relative_test(self) -> bool:
        """Whether a test of the user's may compare ‖w‖ with that of a kept operator."""
        is_lagged = self.settings.lag == "auto" and self.settings.norm == "residual"
        return is_lagged and self.convergence.has_own_test

    def _heed_callbacks(self) -> None:
        """The user's function may have set a reason."""
        if self.iteration and (reason := self.snes.getConvergedReason()):
            raise Stop(reason)

    def _function(self) -> np.ndarray:
        return self.evaluator.space.view(self.evaluator.function_vector)

    def _call_update_hook(self, point: Point) -> int:
        """The hook may move the point, or change its F."""
        evaluator, space = self.evaluator, self.evaluator.space
        state = evaluator.function_vector.stateGet()
        if self._best:
            self._best.offer(point)
        self.reporter.show_step()
        self.members.call_update_hook(self.snes, self.iteration)
        has_moved = not np.array_equal(space.view(evaluator.x), point.x)
        changes = has_moved, evaluator.function_vector.stateGet() != state
        moves, changes_function = space.sum(np.array(changes, float))
        self._has_changed_function = bool(changes_function)
        if moves:
            point.x[:] = space.view(evaluator.x)
        return evaluator.function(point, bool(changes_function)) if moves or changes_function else 0

    def _judge_by_function(self, point: Point, limit: int) -> Verdict:
        """All that F alone settles."""
        convergence, last = self.convergence, None if self._is_first else self.accelerator.current
        point.norm = math.nan
        verdict = convergence.judge_by_function(
            point, last, lambda: self._estimate(point), self._monitors_first
        )
        self.evaluator.return_to(point)
        if verdict.reason or not limit:
            return verdict
        # At a limit, w is wanted only by a checkpoint or by a test on its norm.
        if self.settings.checkpoint or (self._is_first and not self._monitors_first):
            return GO_ON
        is_verified = self.settings.stopping == "verified" and not convergence.has_own_test
        needs_no_w = is_verified or self._monitors_first or not convergence.tests
        return Verdict(limit) if needs_no_w else GO_ON

    def _estimate(self, point: Point) -> float:
        """‖w‖ at a point where only F is known, erring on the large side."""
        if self.evaluator.is_map:
            return self.product.norms(self._function())[0]
        last, reduction = self.accelerator.current, self.probing.scaled_reduction()
        if reduction is None:
            reduction = self.convergence.stopping.expected_contraction()
        return last.norm * max(point.function_norm / (last.function_norm or math.inf), reduction)

    def _announce(
        self, point: Point, norm: float, evidence: Evidence | None, verdict: Verdict
    ) -> Verdict:
        if evidence:
            size, step = evidence.size, evidence.step
        else:
            size, step = self.product.norms(point.x, point.x - self.accelerator.current.x)
        reason = self.reporter.announce(norm, size, step, verdict.reason, tests=True)
        return Verdict(reason, verdict.message)

    def _write(
        self, record: Record, norm: float, verdict: Verdict, point: Point, knows_w: bool = True
    ) -> None:
        reason, message = verdict
        if reason == Reason.DIVERGED_MAX_IT and self.convergence.is_out_of_operators:
            message = f"the budget of {self.convergence.budget.operators} operators is spent"
        # The eigenvalues of a map with a lagged operator say nothing of the user's own.
        if reason > 0 and reason != Reason.CONVERGED_ITS and self.settings.lag == "off":
            self.stability = self.accelerator.stability()
            message = "; ".join(filter(None, (message, self.stability.warning)))
        if message:
            self.message = message
            self.note(Kind.VERDICT, message=message)
        self.reporter.write(record, norm, point, knows_w)

    def _end_without_residual(self, point: Point, verdict: Verdict) -> Stop:
        last, norm = self.accelerator.current, self._announced
        if norm is None:
            if math.isnan(norm := point.norm):
                ratio = last.norm / last.function_norm if not self._is_first else 1
                norm = point.function_norm * ratio
            if norm:
                self.note(Kind.NORM_ESTIMATED)
            verdict = self._announce(point, norm, None, verdict)
        self._write(self.accelerator.planned, norm, verdict, point, knows_w=False)
        if self._best:
            point.norm = norm
            self._best.offer(point)
        return Stop(verdict.reason)

    def _end_without_function(self, point: Point) -> Stop:
        """The norm schedule asks for no last residual, so the last step costs no evaluation."""
        self.evaluator.forget()
        self.evaluator.place(point)
        self.snes.setIterationNumber(self.iteration)
        if self.evaluator.space.any(not np.isfinite(point.x).all()):
            self.message = FAILURES[Reason.DIVERGED_FUNCTION_NANORINF]
            return Stop(Reason.DIVERGED_FUNCTION_NANORINF)
        return Stop(Reason.CONVERGED_ITS)
