"""The driver as the methods use it, on a host that has a `Problem`.

Each iteration calls back in Newton's order: F, the update hook, the operator. F is tested first, so
that no operator is built at the last iterate.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..checks.stopping import GO_ON, Verdict
from ..checks.stopping.criterion import LONG_STEP
from ..checks.stopping.estimate import Trend
from ..checks.stopping.probes import ProblemProbes
from ..core.events import Kind
from ..core.point import Evidence, Point, Step
from ..core.protocols import Map, Problem
from ..core.solve import Solve
from ..files.logs import Log
from ..files.stages import StageFiles
from ..methods.anderson.accelerator import Accelerator
from ..methods.method import Failure, Start
from ..reasons import FAILURES, Reason
from ..records import Record
from . import restart
from .acceptable import Acceptable
from .driver import Driver
from .host import Host
from .reduction import ScaledReduction

# With more iterations left than the first, none need be saved. With fewer, a slow method must be
# set to finish with the second to spare.
PLENTY, SPARE = 20, 2


class Stop(Exception):
    """A method has converged, or the solve may not go on. ``point`` is where, if that is known."""

    def __init__(self, verdict: Verdict, point: Point | None = None) -> None:
        self.verdict, self.reason, self.point = verdict, verdict.reason, point


class Reconsider(Exception):
    """The host has learnt that other ``rows`` suit the problem. The first begins at ``start``."""

    def __init__(self, rows: tuple[str, ...], start: Start) -> None:
        self.rows, self.start = rows, start


class ProblemHost(Host, ABC):
    """A host that evaluates F for us, and whose user may step in."""

    limit_on_iterations = math.inf

    @abstractmethod
    def evaluate(self, origin: Point, point: Point, iteration: int) -> int:
        """Find F at the end of a step, which the user's pre-check may move."""

    def check_step(self, origin: Point, point: Point, iteration: int, failure: int) -> int:
        """The point is chosen, but for the user's post-check."""
        return failure

    def call_hook(self, point: Point, iteration: int) -> tuple[int, bool]:
        """It may move the point. Returns why F failed there, or 0, and whether it has changed F."""
        return 0, False

    def place(self, point: Point, iteration: int) -> None:
        """Let the user's x hold a point whose F is not wanted."""

    def before_operator(self, point: Point) -> None:
        """The method is about to use an operator there. The host may raise `Reconsider`."""

    def after_iterate(self) -> None:
        """The host's own Newton solver may take over here. It returns only if that has failed."""


class SteppingDriver(Driver):
    """Each of its public calls may raise `Stop`."""

    host: ProblemHost

    def __init__(
        self, solve: Solve, accelerator: Accelerator, host: ProblemHost, problem: Problem, log: Log
    ) -> None:
        settings = solve.settings
        self.problem, self.probes = problem, ProblemProbes(solve, problem)
        super().__init__(solve, accelerator, host, self.probes, log, is_step=not problem.is_map)
        self._has_saved_stage = False
        self.acceptable = Acceptable(problem, self.criterion)
        self._reduction = None if problem.is_map else ScaledReduction(solve, problem)
        # Where the monitored norm needs no operator, the monitors come before the hook.
        if problem.is_map:
            is_plain_norm = not (accelerator.is_rescaled or solve.box)
            self._monitors_first = host.has_hook and (settings.norm == "function" or is_plain_norm)
        else:
            self._monitors_first = settings.norm == "function"

    def can_afford(self, function_norm: float, contraction: float) -> bool:
        tolerances = self.host.tolerances()
        left = tolerances.max_it - self.number
        if left > PLENTY or not self._best:
            return True
        # A small F is not all that a success needs, so it aims for half as many digits again.
        aim = max(tolerances.atol, tolerances.rtol**1.5 * self._best.first_norm)
        return function_norm * min(contraction, 1) ** max(left - SPARE, 0) <= aim

    def tolerance(self, first_norm: float) -> float:
        tolerances = self.host.tolerances()
        return max(tolerances.atol, tolerances.rtol * first_norm)

    def reduction_left(self, function_norm: float) -> float:
        if not self._best or self.host.has_own_test:
            return 0.0
        aim = self.tolerance(self._best.first_norm)
        return aim / function_norm if aim < function_norm else 0.0

    def begin_step(self, point: Point) -> int:
        host, iteration = self.host, self.number
        self.begin_iteration()
        if iteration and not host.needs_last_norm and iteration >= host.tolerances().max_it:
            raise self._end_without_function(point)
        failure = host.evaluate(self.solve.iterates.current, point, iteration)
        if self._best and not iteration:
            self._best.offer(point)
        self._heed_callbacks()
        return failure

    def after_function(self, point: Point, failure: int) -> int:
        host, iteration, is_map = self.host, self.begin_iteration(), self.problem.is_map
        self._heed_callbacks()
        failure = host.check_step(self.solve.iterates.current, point, self.number, failure)
        if failure or iteration.has_called_back or (is_map and not host.has_hook):
            return failure
        iteration.has_called_back, limit = True, self._limit_reached()
        if is_map and self.settings.norm != "function":
            if not self._monitors_first:
                return 0 if limit.reason else self._call_hook(point)
            (point.function_norm,) = self.solve.product.norms(host.held_function())
            if not math.isfinite(point.function_norm):
                return self.problem.why_not_finite()
        if not self.iteration and self._has_relative_test():
            self.probes.check_kept_operator(point)

        verdict = self._judge_by_function(point)
        self.problem.hold(point)
        if not verdict.reason:
            self._offer(point, self._passes_by_function(point.function_norm))
        if limit.reason and not (verdict.reason or self._needs_w_at_limit()):
            verdict = limit
        if self._monitors_first:
            iteration.announced = point.function_norm
            verdict = self._announce_before_w(point, point.function_norm, verdict)
        if host.has_hook and not (verdict.reason or host.reason() or limit.reason):
            failure = self._call_hook(point)
        if not verdict.reason:
            verdict = Verdict(host.reason())
            self.is_aborted |= verdict.reason < 0
        if verdict.reason:
            raise self._end_without_residual(point, verdict)
        if not failure:
            host.before_operator(point)
        return failure

    def take(self, step: Step, map: Map) -> Failure | None:
        if step.failure:
            return Failure(step.failure, step.point)
        self.probes.map = map
        if not step.evidence and self._would_return_the_guess():
            # An outer solver would take an unchanged x for a fixed point.
            self._open = None
            self.host.reject_step()
            self.host.hold(step.point)
            return None
        verdict, point = self.tell(step), step.point
        if self._has_function and step.evidence and self.probes.is_current and verdict.reason <= 0:
            is_short = point.norm < self.host.newtons_stol * step.evidence.size
            self._offer(point, Reason.CONVERGED_SNORM_RELATIVE * is_short)
        if verdict.is_stall:
            return Failure(verdict.reason, self.solve.iterates.best, verdict.message)
        if verdict.reason:
            raise Stop(verdict, point)
        is_over = self.acceptable.point and self.acceptable.has_ceased_to_mend(step)
        if is_over and (stop := self.settle()):
            raise stop
        self.host.after_iterate()
        return None

    @property
    def first_norm(self) -> float:
        """‖F‖ at the guess."""
        return self._best.first_norm if self._best else math.nan

    def is_far_from_passing(self) -> bool:
        """Whether a floor is F's own, and lies over twice as high as PETSc's test allows."""
        iterates, operator = self.solve.iterates, self.problem.operator_in_use()
        # A long w may be rough only along a null vector, while F still falls.
        if (operator and not operator.is_direct) or iterates.best.norm > LONG_STEP * iterates.size:
            return False
        is_short = iterates.best.norm <= 2 * self.host.newtons_stol * iterates.size
        return not (is_short or self.best.function_norm <= 2 * self.tolerance(self.first_norm))

    def settle(self) -> Stop | None:
        """End at the point that has passed PETSc's test, if there is one."""
        if not (settled := self.acceptable.settle()):
            return None
        verdict, point = settled
        self.host.place(point, self.number - 1)
        norm = self.criterion.monitored(point)
        self.host.set_norm(point.function_norm if math.isnan(norm) else norm)
        return Stop(verdict, point)

    def show_reference_point(
        self, point: Point, lengths: Evidence, verdict: Verdict, first: int
    ) -> Verdict:
        """Make an iteration of it. Those of its row began with the ``first``."""
        host, norm = self.host, point.function_norm
        if self.number > host.limit_on_iterations:
            self.count_from(first)
        self.begin_iteration()
        host.show(self.number, norm, lengths.size, lengths.step)
        record = Record(phase="newton" if self.iteration else "start")
        return self._write(record, norm, point, self._call_monitors(norm, verdict))

    def accept(self, point: Point) -> None:
        super().accept(point)
        self._has_saved_stage = False
        function = self.probes.note_iterate(point)
        if self._reduction:
            self._reduction.before = function

    def after_side_step(
        self, record: Record, point: Point, size: float, tests: bool = False
    ) -> None:
        host, here = self.host, self.solve.iterates.current
        host.place(point, self.number)
        if len(self.solve.fields.names) > 1:
            self.probes.note_side_step(point.x)
        if self._best and host.has_function_of(point):
            self._best.offer(point)
            self.budget.follow(host.operators_built(), point, is_iterate=False)
            if not self.criterion.has_begun:
                self._best.first_norm = max(self._best.first_norm, point.function_norm)
        verdict = self.show(record, point, Evidence(size=size, step=point.norm), GO_ON, tests)
        if verdict.reason:
            host.hold(here)
            host.set_norm(self.criterion.monitored(here))
            if not self._has_saved_stage:
                self.save(here, verdict.reason)
            raise Stop(verdict, here)

    def after_stage(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        self.budget.follow_stage(self.host.operators_built())
        if self.checkpoint:
            state = self.parts["ladder"].state()
            row = {name: state[name] for name in ("row", "is_chosen")}
            with self.solve.space.timers.checkpoint:
                self.stage_files.save(self.checkpoint, values | row, vectors)
            self._has_saved_stage = True

    @cached_property
    def stage_files(self) -> StageFiles:
        return StageFiles(self.solve.space.comm, self.solve.guess, "a homotopy")

    def show(
        self, record: Record, point: Point, lengths: Evidence, verdict: Verdict, tests: bool
    ) -> Verdict:
        """Make an iteration of a point that is held, but is not one of the iterates."""
        norm = self.criterion.monitored(point)
        self.host.begin_iteration()
        return self._write(record, norm, point, self._announce(norm, lengths, verdict, tests))

    def begin_again(self) -> None:
        """The root that was found will not do. The way to it says nothing of the next."""
        self.host.clear_reason()
        self.acceptable.point = None
        self.criterion.estimate.trend = Trend()

    def load(self, path: str) -> None:
        """Stand on the iterate of a checkpoint, if that fits this problem."""
        current = self.solve.iterates.current
        try:
            self.checkpoints().load(path)
            current = self.solve.iterates.current
            self.host.place(current, self.iteration - 1)
            tolerance = restart.EXACT if self.problem.is_map else restart.INEXACT
            fresh = restart.check_map(path, self.solve, self.probes.sample, tolerance)
        except BaseException:
            self.log.records.clear()
            self.host.place(Point(self.solve.guess, current.w), 0)
            raise
        current.function_norm = fresh.function_norm
        self.problem.take_over(current)
        if (verdict := self.resume()).reason:
            self.save(current, verdict.reason)
            raise Stop(verdict, current)
        self.host.after_iterate()

    def _passes_by_function(self, function_norm: float) -> int:
        """PETSc's reason, if any, after the guess."""
        tolerances = self.host.tolerances()
        if not self.iteration or function_norm > self.tolerance(self.first_norm):
            return 0
        is_small = function_norm < tolerances.atol
        return Reason.CONVERGED_FNORM_ABS if is_small else Reason.CONVERGED_FNORM_RELATIVE

    def _offer(self, point: Point, reason: int) -> None:
        if reason and self.settings.operator == "auto" and self.is_ours_to_test:
            self.acceptable.offer(point, reason)

    def _would_return_the_guess(self) -> bool:
        solve = self.solve
        if self.number < self.host.tolerances().max_it:
            return False
        return not solve.space.any((solve.iterates.current.x != solve.guess).any())

    def _has_relative_test(self) -> bool:
        """Whether a test of the user's may compare ‖w‖ with that of a kept operator."""
        is_lagged = self.settings.lag == "auto" and self.settings.norm == "residual"
        return is_lagged and self.host.has_own_test

    def _heed_callbacks(self) -> None:
        """The user's function may have set a reason."""
        if self.iteration and (reason := self.host.reason()):
            self.is_aborted |= reason < 0
            raise Stop(Verdict(reason))

    def _call_hook(self, point: Point) -> int:
        if self._best:
            self._best.offer(point)
        iteration = self.begin_iteration()
        failure, iteration.has_changed_function = self.host.call_hook(point, self.number)
        return failure

    def _judge_by_function(self, point: Point) -> Verdict:
        """A success that F alone settles, which leaves an estimate of ‖w‖ in the point."""
        criterion, value, point.norm = self.criterion, point.function_norm, math.nan
        criterion.tolerances = self.host.tolerances()
        # Under the paper's test, only the monitored norm counts.
        counts = self.settings.stopping == "verified" or self._monitors_first
        if not (self.is_ours_to_test and (counts or value == 0)):
            return GO_ON
        if value == 0 or not criterion.has_begun:
            evidence = Evidence(value, value, is_estimate=True)
            verdict = criterion.judge(point, evidence)
        elif criterion.may_pass(value):
            evidence, last = self._estimate(point), self.solve.iterates.current
            # A probe needs a direction, and the last w is the nearest that is known.
            known, point.w[:] = point.w.copy(), last.w
            if not (verdict := criterion.judge(point, evidence, last)).reason:
                point.w[:] = known
        else:
            return GO_ON
        if verdict.reason:
            point.norm = evidence.norm
        return verdict

    def _estimate(self, point: Point) -> Evidence:
        """At a point where only F is known. ‖w‖ errs on the large side."""
        criterion, last, product = self.criterion, self.solve.iterates.current, self.solve.product
        if self._reduction:
            reduction = self._reduction.at(point)
            if reduction is None:
                reduction = criterion.estimate.expected_contraction()
            plain = point.function_norm / (last.function_norm or math.inf)
            norm = last.norm * max(plain, reduction)
        else:
            (norm,) = product.norms(self.host.held_function())
        size, step = product.norms(point.x, point.x - last.x)
        if criterion.is_rounding(criterion.estimate.trend.last):
            # F says nothing of so short a step.
            norm = min(norm, last.norm)
            change = max(last.norm - norm, step)
        else:
            change = abs(last.norm - norm)
        return Evidence(norm, point.function_norm, size, step, change, is_estimate=True)

    def _needs_w_at_limit(self) -> bool:
        """It is wanted only by a checkpoint, or by a test on its norm."""
        if self.settings.checkpoint or not (self.criterion.has_begun or self._monitors_first):
            return True
        is_verified = self.settings.stopping == "verified" and not self.host.has_own_test
        return self.host.tests and not (is_verified or self._monitors_first)

    def _announce_before_w(self, point: Point, norm: float, verdict: Verdict) -> Verdict:
        size, step = self.solve.product.norms(point.x, point.x - self.solve.iterates.current.x)
        return self._announce(norm, Evidence(size=size, step=step), verdict)

    def _end_without_residual(self, point: Point, verdict: Verdict) -> Stop:
        last, norm = self.solve.iterates.current, self.begin_iteration().announced
        if norm is None:
            if math.isnan(norm := point.norm):
                ratio = last.norm / last.function_norm if self.criterion.has_begun else 1
                norm = point.function_norm * ratio
            if norm:
                self.solve.journal.note(Kind.NORM_ESTIMATED)
            verdict = self._announce_before_w(point, norm, verdict)
        verdict = self._write(self.accelerator.planned, norm, point, verdict, knows_w=False)
        if self._best:
            point.norm = norm
            self._best.offer(point)
        return Stop(verdict, point)

    def _end_without_function(self, point: Point) -> Stop:
        """No last residual is asked for, so the last step costs no evaluation."""
        self.host.place(point, self.number)
        if self.solve.space.any(not np.isfinite(point.x).all()):
            reason = Reason.DIVERGED_FUNCTION_NANORINF
            return Stop(Verdict(reason, FAILURES[reason]))
        return Stop(Verdict(Reason.CONVERGED_ITS))
