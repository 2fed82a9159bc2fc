"""The one driver. It is told of each iterate, and judges, reports and saves it."""

import math
from dataclasses import dataclass

from ..checks.stopping import GO_ON, StoppingCriterion, Verdict
from ..checks.stopping.probes import Probes
from ..core.events import Kind
from ..core.point import Evidence, Point, Step
from ..core.solve import Solve
from ..diagnosis import Case, Subject, Trace
from ..files.checkpoint import Checkpoints, Part
from ..files.logs import Log
from ..methods.anderson.accelerator import Accelerator
from ..methods.anderson.spectrum import Spectrum
from ..options import Settings
from ..reasons import LIMITS, Reason
from ..records import Record
from . import restart
from .best import Best
from .budget import Budget
from .host import Host


@dataclass(slots=True)
class Iteration:
    """What has happened within the iteration under way.

    Attributes
    ----------
    has_called_back, has_changed_function
        Whether the update hook has had its turn, and whether it has written to F.
    announced
        The norm that the monitors have seen, if they were called before w was known.
    """

    has_called_back: bool = False
    has_changed_function: bool = False
    announced: float | None = None


class Driver:
    """For one solve. It takes no step itself: `begin_iteration`, and `tell` it what came of that.

    ``is_step`` says whether w has the units of x.

    Attributes
    ----------
    parts
        What a checkpoint holds beside the accelerator.
    spectrum
        What the history says of the map's eigenvalues at the solution.
    is_aborted
        Whether a callback of the user's has ended the solve.
    has_last_resort
        Whether another method may yet follow a failure that would else end the solve.
    leaves_last
        Whether a limit is to leave the last iterate, as it does under newtonls.
    """

    def __init__(
        self,
        solve: Solve,
        accelerator: Accelerator,
        host: Host,
        probes: Probes,
        log: Log,
        is_step: bool,
    ) -> None:
        self.solve, self.accelerator, self.host, self.log = solve, accelerator, host, log
        self._has_function = probes.has_function
        self.is_aborted = self.has_last_resort = self.leaves_last = False
        # The iterations that PETSc's count leaves out, so that it never passes the user's limit.
        self._uncounted = 0
        self.criterion = StoppingCriterion(
            solve, host.tolerances(), probes, is_step, accelerator.balance
        )
        self.parts: dict[str, Part] = {"records": log, "stopping": self.criterion.estimate}
        self.checkpoint = self.settings.checkpoint
        self._schedule = restart.Schedule(solve.space.comm, self.settings.checkpoint_interval)
        self._traces: list[Trace] = []
        self.spectrum = Spectrum()
        self.budget = Budget(solve, host)
        # Without F, the iterates' own best will do, and costs no copies.
        self._best = Best(solve.guess) if self._has_function else None
        self._open: Iteration | None = None

    @property
    def settings(self) -> Settings:
        return self.solve.settings

    @property
    def iteration(self) -> int:
        """The place in the history of the iteration under way."""
        return len(self.log.records)

    @property
    def number(self) -> int:
        """The same, as the host counts."""
        return len(self.log.records) - self._uncounted

    def count_from(self, iteration: int) -> None:
        """Let the host's count begin again at that place in the history."""
        self._uncounted = iteration

    @property
    def best(self) -> Point:
        return self._best.point if self._best else self.solve.iterates.best

    @property
    def is_ours_to_test(self) -> bool:
        return self.host.tests and not self.host.has_own_test

    def checkpoints(self) -> Checkpoints:
        host = self.host
        return restart.checkpoints(
            self.accelerator, host.map_name, host.reals_per_entry, self.parts
        )

    def begin_iteration(self) -> Iteration:
        """A method that takes over in mid-iteration finds it begun."""
        if self._open is None:
            self._open = Iteration()
            self.host.begin_iteration()
        return self._open

    def tell(self, step: Step) -> Verdict:
        """End the iteration with a step that has not failed."""
        host, point, iteration = self.host, step.point, self.begin_iteration()
        if step.evidence:
            self.accept(point)
        else:
            host.reject_step()
            host.hold(point)
        verdict = self._judge(step)
        host.hold(point)
        norm = shown = self.criterion.monitored(point)
        if iteration.announced is None:
            verdict = self._announce(norm, step.evidence or Evidence(size=0.0), verdict)
        else:
            shown, verdict = iteration.announced, self._within_limits(verdict)
        host.set_norm(norm)
        verdict = self._write(step.record, shown, point, verdict)
        self.save(point, verdict.reason)
        return verdict

    def offer(self, point: Point) -> None:
        """A point whose F is known may be the best, though it is no iterate."""
        if self._best:
            self._best.offer(point)

    def accept(self, point: Point) -> None:
        """Note that ``point``, which is held with its F, is an iterate."""
        if self._best:
            if not (self._open and self._open.has_changed_function):
                self._best.offer(point)
            self.budget.follow(self.host.operators_built(), point, is_iterate=True)

    def give_up(self, step: Step) -> Verdict:
        """End the solve with a step that has failed."""
        self.is_aborted |= self.host.reason() < 0
        if self._open is None:
            return Verdict(self.host.reason() or step.failure)
        self.host.set_norm(math.nan, is_history=self._open.announced is None)
        self._write(step.record, math.nan, step.point, GO_ON, knows_w=False)
        return Verdict(self.host.reason() or step.failure, step.record.event)

    def save(self, point: Point, reason: int = Reason.ITERATING) -> None:
        """Write a checkpoint if one is due, and the iteration that has ended is at an iterate."""
        if not self.checkpoint or point is not self.solve.iterates.current:
            return
        is_due = self._schedule.is_due(self.iteration - 1, reason)
        if is_due and not self.solve.iterates.is_empty:
            with self.solve.space.timers.checkpoint, self._schedule.writing():
                self.checkpoints().save(self.checkpoint)

    def resume(self) -> Verdict:
        """End the last iteration of a loaded checkpoint again, under this solve's tolerances."""
        host, records, point = self.host, self.log.records, self.solve.iterates.current
        trend = self.criterion.estimate.trend
        if self._best:
            self._best.first_norm = trend.first.function_norm
            self._best.offer(self.solve.iterates.best)
        self.accept(point)
        if host.tests and host.has_own_test:
            # It learns the initial norm at iteration 0.
            host.test(0, records[0].residual_norm, 0.0, 0.0)
        record = records.pop()
        for earlier in records:
            host.set_norm(earlier.residual_norm, is_history=True)
        verdict = self.criterion.judge(point, trend.last) if self.is_ours_to_test else GO_ON
        host.hold(point)
        (size,) = self.solve.product.norms(point.x)
        success = Verdict(max(verdict.reason, Reason.ITERATING))
        verdict = self._announce(record.residual_norm, Evidence(size=size), success)
        return self._write(record, record.residual_norm, point, verdict)

    def has_failed(self, reason: int) -> bool:
        """A limit is no failure to those who want only a few steps."""
        host = self.host
        wants_steps = host.is_inner or not self._is_wanted or host.tolerances().max_it <= 1
        return reason < 0 and not (reason in LIMITS and wants_steps)

    @property
    def reason_at_floor(self) -> int:
        """Those who want only steps have had all that there are."""
        if self._is_wanted:
            return Reason.DIVERGED_LINE_SEARCH
        return Reason.DIVERGED_MAX_IT if self.host.tests else Reason.CONVERGED_ITS

    def leaves_best(self, reason: int) -> bool:
        """The paper's bare algorithm stops where it is at a limit."""
        stays = reason in LIMITS and (self.leaves_last or not self.settings.recovery)
        return self.has_failed(reason) and not stays

    def solution(self, reason: int, last: Point) -> Point:
        """What to give the user, if the solve has ended at ``last`` for this reason."""
        solve, weights = self.solve, self.solve.product.weights
        if self.leaves_best(reason):
            return self.best
        knows_w = last is solve.iterates.current and not solve.iterates.is_empty
        if not (_is_tested_success(reason) and knows_w) or weights is None:
            return last
        # The test says nothing of what a seminorm ignores, so that part comes from g(x).
        ignored = weights == 0
        return Point(last.x + ignored * last.w, last.w) if solve.space.any(ignored.any()) else last

    def case(self, subject: Subject, verdict: Verdict, method: str) -> Case:
        """For the diagnosis of a solve that has failed, and that began with this ``method``."""
        ending = self.best.x, verdict.reason, verdict.message
        case, product = Case(subject, self.solve, *ending, method, self._traces), self.solve.product
        # A map's own norm is that of F only if it is not weighed.
        is_plain = product.weights is None and not (product.multiply or self.solve.box)
        case.is_meant_to_stay = self._has_function or is_plain
        return case

    @property
    def _is_wanted(self) -> bool:
        """Whether the user wants convergence, and not a fixed number of iterations."""
        return self.host.tests and self.host.tolerances().are_given

    def _judge(self, step: Step) -> Verdict:
        criterion, is_first = self.criterion, not self.criterion.has_begun
        criterion.tolerances = self.host.tolerances()
        criterion.follow(step.point, step.evidence)
        verdict = GO_ON
        if self.is_ours_to_test:
            verdict = criterion.judge(step.point, step.evidence, step.origin)
        if is_first and self._best and self.iteration:
            criterion.estimate.measure_from(self._best.first_norm, is_exact=True)
        if verdict.reason == Reason.DIVERGED_LINEAR_SOLVE:
            return verdict._replace(reason=self.host.inner_failure)
        return verdict

    def is_out_of_operators(self) -> bool:
        return self.budget.is_spent(self.host.operators_built()) and self._is_wanted

    def _limit_reached(self) -> Verdict:
        host = self.host
        if self.is_ours_to_test and host.is_out_of_evaluations():
            return Verdict(Reason.DIVERGED_FUNCTION_COUNT)
        if self._has_function and self.is_out_of_operators():
            words = f"the budget of {self.budget.operators} operators is spent"
            return Verdict(Reason.DIVERGED_MAX_IT, words)
        if self.number >= host.tolerances().max_it:
            return Verdict(Reason.DIVERGED_MAX_IT if host.tests else Reason.CONVERGED_ITS)
        return GO_ON

    def _within_limits(self, verdict: Verdict) -> Verdict:
        """After a limit no other method may begin, so that overrules a stall."""
        if verdict.reason and not verdict.is_stall:
            return verdict
        limit = self._limit_reached()
        return limit if limit.reason else verdict

    def _announce(
        self, norm: float, lengths: Evidence, verdict: Verdict, tests: bool = True
    ) -> Verdict:
        """Call the user's test, if this iteration ``tests``, and the monitors."""
        host, numbers = self.host, (self.number, norm, lengths.size, lengths.step)
        verdict = self._within_limits(verdict)
        host.show(*numbers)
        theirs = host.reason()
        if not theirs and tests and host.tests and host.has_own_test:
            theirs = host.test(*numbers)
        self.is_aborted |= theirs < 0
        return self._call_monitors(norm, Verdict(theirs) if theirs else verdict)

    def _call_monitors(self, norm: float, verdict: Verdict) -> Verdict:
        """They see only a reason that ends the solve. After a stall another method may go on, and
        a root that must be stable has yet to be checked."""
        is_on_trial = self.settings.target == "stable" and _is_tested_success(verdict.reason)
        may_go_on = verdict.reason < 0 and self.has_last_resort and not self.is_aborted
        shown = Reason.ITERATING if verdict.is_stall or is_on_trial or may_go_on else verdict.reason
        self.host.monitor(self.number, norm, shown)
        if (theirs := self.host.reason()) in (Reason.ITERATING, shown):
            return verdict
        self.is_aborted |= theirs < 0
        return Verdict(theirs)

    def _write(
        self, record: Record, norm: float, point: Point, verdict: Verdict, knows_w: bool = True
    ) -> Verdict:
        """End the iteration, and return the verdict with all its words."""
        solve, host, log, self._open = self.solve, self.host, self.log, None
        # The eigenvalues of a map with a lagged operator say nothing of the user's own.
        if _is_tested_success(verdict.reason) and self.settings.lag == "off":
            self.spectrum = self.accelerator.spectrum()
            words = filter(None, (verdict.message, self.spectrum.warning))
            verdict = verdict._replace(message="; ".join(words))
        if verdict.message:
            solve.journal.note(Kind.VERDICT, message=verdict.message)
        log.add(record, norm)
        solve.journal.end_iteration(record)

        is_own = host.has_function_of(point)
        function_norm = point.function_norm if is_own else math.nan
        if not self._has_function:
            function_norm = math.nan if record.phase == "homotopy" else norm
        if missing := record.iteration - len(self._traces):
            self._traces += [Trace(math.nan, 0)] * missing
        self._traces.append(Trace(function_norm, host.operators_built()))
        is_monitored = log.is_monitored
        log.publish(self._other_norm(point) if is_monitored else "")
        if is_monitored and self.settings.monitor_fields:
            vectors = {"w": point.w} if knows_w else {}
            if is_own and (self._has_function or not knows_w):
                vectors["F"] = host.held_function()
            if vectors:
                log.show_fields(solve.fields, solve.space, **vectors)
        return verdict

    def _other_norm(self, point: Point) -> str:
        if self.settings.norm == "function":
            return f"  w {point.norm:.3e}"
        return f"  F {point.function_norm:.3e}" if self._has_function else ""


def _is_tested_success(reason: int) -> bool:
    return reason > 0 and reason != Reason.CONVERGED_ITS
