"""One SNES solve. Each iteration calls back in Newton's order: F, the update hook, the operator."""

import math

import numpy as np
from petsc4py import PETSc

from .. import restart
from ..files.checkpoint import Checkpoints
from ..files.logs import Log
from ..method.accelerator import Step
from ..method.history import Point
from ..method.stopping import Evidence, Verdict
from ..reasons import FAILURES, LIMITS, Reason
from ..records import Record
from . import capi, events
from .convergence import Convergence
from .evaluation import Evaluator
from .homotopy import HomotopyPhase
from .maps import KSPMap
from .members import Members
from .newton_phase import NewtonPhase
from .report import Reporter
from .steering import Steering
from .workspace import Workspace


class Solve:
    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, map_name: str, work: Workspace, log: Log
    ) -> None:
        self.snes, self.work, self.map_name = snes, work, map_name
        self.settings, self.accelerator = work.settings, work.accelerator
        self.members = Members(snes)
        self.evaluator = Evaluator(snes, x, map_name, work, self.members)
        self.convergence = Convergence(snes, self.settings, self.evaluator)
        self.reporter = Reporter(snes, self.evaluator, log, self.accelerator)
        self.newton = NewtonPhase(work, map_name, self.evaluator, self.convergence, self.reporter)
        self.steering = None
        if isinstance(self.evaluator.map, KSPMap) and self.settings.lag == "auto":
            self.steering = Steering(work, self.evaluator)
            self.reporter.judges_stability = False
        elif isinstance(self.evaluator.map, KSPMap):
            self.evaluator.map.use(work.operators.first(snes))
        self._has_hook = bool(snes.getUpdate() or self.members.update_hook.value)
        self._is_function = self.evaluator.map.is_function
        # Where the monitored norm needs no operator, the monitors come before the hook.
        self._monitors_first = self.settings.norm == "function" and not self._is_function
        if self._is_function and self._has_hook:
            self._monitors_first = self.settings.norm == "function" or not (
                self.accelerator.is_rescaled or self.accelerator.box
            )
        self._has_moved = self._knows_last_residual = False

    def run(self, restart_path: str | None) -> int:
        """Iterate to the end, and return the converged reason."""
        path, interval = self.settings.checkpoint, self.settings.checkpoint_interval
        capi.set_computes_final_function(self.snes, self.convergence.needs_last_norm)
        checkpoints = self._checkpoints() if path or restart_path else None
        if checkpoints and path:
            checkpoints.check_destination(path)
        reason = self._resume(checkpoints, restart_path) if checkpoints and restart_path else 0
        while not reason:
            self._knows_last_residual = False
            if self.settings.homotopy and self.reporter.iteration == 1:
                reason = self._follow_homotopy()
            else:
                reason = self.newton.attempt() if self.newton.is_due() else self._iterate()
            is_due = path and restart.is_due(self.reporter.iteration - 1, reason, interval)
            if checkpoints and path and is_due and self.evaluator.held is self.accelerator.current:
                with events.CHECKPOINT:
                    checkpoints.save(path)
        if self.steering:
            self.steering.finish(reason > 0)
        self._finish(reason)
        return reason

    def _iterate(self) -> int:
        snes, evaluator, iteration = self.snes, self.evaluator, self.reporter.iteration
        is_last = iteration >= snes.max_it
        point = self.accelerator.ask()
        self.reporter.begin_iteration()
        evaluator.step_to(point, self.accelerator.current)
        if is_last and iteration and not self.convergence.needs_last_norm:
            return self._end_without_function(point)

        flag = self.members.has_initial_function
        is_given, flag.value = flag.value and iteration == 0, False
        failure = evaluator.compute_function(is_given)
        if self.steering and not snes.getConvergedReason():
            failure = self.steering.choose_point(point, failure)
        if snes.getConvergedReason() and iteration:
            return snes.getConvergedReason()
        snes.setIterationNumber(iteration)
        announced = None
        if not failure and (self._has_hook or not self._is_function):
            reason, announced, failure = self._before_the_map(point)
            if reason:
                return reason

        return self._conclude(self._tell(point, failure), announced, is_last)

    def _follow_homotopy(self) -> int:
        """Go on from its end, or from the initial guess if it reaches none."""
        evaluator, guess = self.evaluator, self.accelerator.current
        phase = HomotopyPhase(self.work, evaluator, self.convergence, self.reporter)
        end = phase.follow()
        if phase.reason:
            evaluator.return_to(guess)
            self.snes.setFunctionNorm(self.convergence.stopping.monitored(guess))
            return phase.reason
        self.reporter.begin_iteration()
        record = Record(phase="homotopy", event=phase.outcome)
        if end is None:
            record.note("back at the initial guess")
            return self._report(record, guess, None)
        point = self.accelerator.ask(end)
        self.accelerator.planned.phase, self.accelerator.planned.event = record.phase, record.event
        evaluator.step_to(point, guess)
        failure = evaluator.compute_function()
        self.snes.setIterationNumber(self.reporter.iteration)
        if self.steering:
            self.steering.arrive(point)
        return self._conclude(self._tell(point, failure, is_new_map=True), None, False)

    def _conclude(self, step: Step, announced: float | None, is_last: bool) -> int:
        evaluator = self.evaluator
        if step.failure:
            return self._report_failure(step, announced)
        if step.measured:
            self._has_moved, self._knows_last_residual = self.reporter.iteration > 0, True
            evaluator.accept()
        else:
            self.members.step_failures.value += 1
            evaluator.return_to(step.point)
            if is_last and not self._has_moved:
                # An outer solver would take an unchanged x for a fixed point.
                return Reason.ITERATING
        return self._report(step.record, step.point, Evidence.after(step), announced)

    def _tell(self, point: Point, failure: int, is_new_map: bool = False) -> Step:
        """Find w, and hand it to the method."""
        evaluator, steering, tell = self.evaluator, self.steering, self.accelerator.tell
        if not steering:
            return tell(
                failure or evaluator.compute_residual(), evaluator.why_not_finite, is_new_map
            )
        failure = failure or steering.compute_residual(point)
        return steering.follow(tell(failure, evaluator.why_not_finite, steering.is_new_map))

    def _before_the_map(self, point: Point) -> tuple[int, float | None, int]:
        """All that F alone settles, and the hook.

        Returns the reason to stop, the norm if the monitors have seen it, and why F failed.
        """
        snes, evaluator, convergence = self.snes, self.evaluator, self.convergence
        iteration, last = self.reporter.iteration, self.accelerator.current
        limit = convergence.limit_reached(iteration)
        if self._is_function and self.settings.norm != "function":
            if not self._monitors_first:
                return 0, None, 0 if limit else evaluator.call_update_hook(iteration)
            (point.function_norm,) = self.work.product.norms(
                self.work.space.view(evaluator.map.function)
            )
            if not math.isfinite(point.function_norm):
                return 0, None, evaluator.why_not_finite()

        point.norm = math.nan
        verdict = convergence.judge_by_function(
            point, last if iteration else None, lambda: self._estimate(point), self._monitors_first
        )
        evaluator.return_to(point)
        if not verdict.reason and limit and self._may_end_without_residual():
            verdict = Verdict(limit)
        norm = point.function_norm if self._monitors_first else None
        if norm is not None:
            verdict = self._announce(point, norm, None, verdict)
        failure = 0
        if not (verdict.reason or snes.getConvergedReason() or limit) and self._has_hook:
            failure = evaluator.call_update_hook(iteration)
        if not (reason := snes.getConvergedReason() or verdict.reason):
            return 0, norm, failure

        record = self.accelerator.planned
        if norm is None:
            if math.isnan(norm := point.norm):
                norm = point.function_norm * (last.norm / last.function_norm if iteration else 1)
            if norm:
                record.note("norm estimated from F")
            reason = self._announce(point, norm, None, verdict._replace(reason=reason)).reason
        self.reporter.write(record, norm, verdict.message, reason)
        return reason, norm, 0

    def _may_end_without_residual(self) -> bool:
        """At the iteration limit, w is wanted only by a checkpoint or by a test on its norm."""
        convergence = self.convergence
        if self.settings.checkpoint or not (self.reporter.iteration or self._monitors_first):
            return False
        is_verified = self.settings.stopping == "verified" and not convergence.has_own_test
        return is_verified or self._monitors_first or not convergence.tests

    def _estimate(self, point: Point) -> float:
        """‖w‖ at a point where only F is known, erring on the large side."""
        if self._is_function:
            return self.work.product.norms(self.work.space.view(self.evaluator.map.function))[0]
        last, fall = self.accelerator.current, self.evaluator.function_fall()
        if fall is None:
            fall = self.convergence.stopping.expected_fall()
        return last.norm * max(point.function_norm / (last.function_norm or math.inf), fall)

    def _report(
        self,
        record: Record,
        point: Point,
        evidence: Evidence | None,
        announced: float | None = None,
    ) -> int:
        """End an iteration at ``point``, where w is known."""
        iteration, convergence = self.reporter.iteration, self.convergence
        verdict = convergence.judge(iteration, point, evidence)
        is_floor = verdict.reason < 0 and verdict.message
        if is_floor and self.steering and self.steering.overrules_floor():
            verdict = Verdict()
        self.evaluator.return_to(point)
        norm = convergence.stopping.monitored(point) if announced is None else announced
        if announced is None:
            verdict = self._announce(point, norm, evidence or Evidence(size=0.0), verdict, True)
        self.snes.setFunctionNorm(convergence.stopping.monitored(point))
        self.reporter.write(record, norm, verdict.message, verdict.reason)
        return (
            self.snes.getConvergedReason() or verdict.reason or convergence.limit_reached(iteration)
        )

    def _announce(
        self,
        point: Point,
        norm: float,
        evidence: Evidence | None,
        verdict: Verdict,
        applies_limits: bool = False,
    ) -> Verdict:
        """Show ``point`` to the user's test and monitors, which may change the verdict."""
        iteration, convergence = self.reporter.iteration, self.convergence
        if evidence:
            size, step = evidence.size, evidence.step
        else:
            size, step = self.work.product.norms(point.x, point.x - self.accelerator.current.x)
        if convergence.has_own_test or self.members.first_monitor.value:
            self.evaluator.show_step()
        self.reporter.announce(iteration, norm, size, step)
        reason = (
            self.snes.getConvergedReason()
            or convergence.ask_own_test(iteration, size, step, norm).reason
            or verdict.reason
            or (convergence.limit_reached(iteration) if applies_limits else 0)
        )
        return Verdict(self.reporter.call_monitors(iteration, norm, reason), verdict.message)

    def _report_failure(self, step: Step, announced: float | None) -> int:
        if announced is None:
            self.snes.logConvergenceHistory(math.nan)
        self.snes.setFunctionNorm(math.nan)
        self.reporter.write(step.record, math.nan)
        self.reporter.message = step.record.event
        return self.snes.getConvergedReason() or step.failure

    def _end_without_function(self, point: Point) -> int:
        """The norm schedule asks for no last residual, so the last step costs no evaluation."""
        self.snes.setIterationNumber(self.reporter.iteration)
        if self.work.space.any(not np.isfinite(point.x).all()):
            self.reporter.message = FAILURES[Reason.DIVERGED_FUNCTION_NANORINF]
            return Reason.DIVERGED_FUNCTION_NANORINF
        return Reason.CONVERGED_ITS

    def _checkpoints(self) -> Checkpoints:
        return restart.checkpoints(
            self.accelerator,
            self.map_name,
            self.work.space.reals_per_entry,
            records=self.reporter.log,
            stopping=self.convergence.stopping,
            newton=self.newton,
            **({"steering": self.steering} if self.steering else {}),
        )

    def _resume(self, checkpoints: Checkpoints, path: str) -> int:
        snes, evaluator, records = self.snes, self.evaluator, self.reporter.log.records
        guess = self.work.space.view(evaluator.x).copy()
        try:
            checkpoints.load(path)
            point = self.accelerator.current
            snes.setIterationNumber(len(records) - 1)
            tolerance = restart.EXACT if self._is_function else restart.INEXACT
            fresh = restart.check_map(path, self.accelerator, evaluator.sample, tolerance)
        except BaseException:
            records.clear()
            self.work.space.write(evaluator.x, guess)
            raise
        point.function_norm, evaluator.held = fresh.function_norm, point
        evaluator.accept()
        self._has_moved = True
        if self.steering:
            self.steering.resume()
        # A user's test learns the initial norm at iteration 0.
        self.convergence.ask_own_test(0, 0.0, 0.0, records[0].residual_norm)
        record = records.pop()
        for earlier in records:
            snes.logConvergenceHistory(earlier.residual_norm)
        verdict = self.convergence.judge_again(point)
        verdict = self._announce(point, record.residual_norm, None, verdict, True)
        self.reporter.write(record, record.residual_norm, verdict.message)
        return verdict.reason

    def _finish(self, reason: int) -> None:
        evaluator, weights = self.evaluator, self.work.product.weights
        evaluator.show_step()
        if reason < 0 and reason not in LIMITS:
            if self.leave_best() and math.isfinite(self.accelerator.best.norm):
                evaluator.return_to(self.accelerator.best)
            return
        is_tested = reason > 0 and reason != Reason.CONVERGED_ITS
        if is_tested and weights is not None and self._knows_last_residual:
            # The test says nothing of what a seminorm ignores, so that part comes from g(x).
            last, ignored = self.accelerator.current, weights == 0
            if self.work.space.any(ignored.any()):
                evaluator.return_to(Point(last.x + ignored * last.w, last.w))

    def leave_best(self) -> bool:
        """Put the best iterate in x, and say whether there is one."""
        if not self.reporter.iteration:
            return False
        self.evaluator.place(self.accelerator.best)
        self.snes.setFunctionNorm(self.convergence.stopping.monitored(self.accelerator.best))
        return True
