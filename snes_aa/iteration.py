"""One solve: the loop that evaluates the map, tests for convergence and takes a step."""

import math

import numpy as np
from petsc4py import PETSc

from . import checkpoint, maps, reasons
from .events import MAP
from .history import Measurement, Point
from .monitors import Monitors
from .newton_phase import NewtonPhase
from .records import Record
from .recovery import Action
from .stopping import Stopping
from .workspace import Workspace

# After Newton has failed, it is tried again only this much further down.
NEWTON_TIGHTENING = 0.1


class Iteration:
    """Solves for ``x``, which always holds the iterate being evaluated or reported."""

    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, map_name: str, work: Workspace, monitors: Monitors
    ) -> None:
        self.snes, self.x, self.work, self.monitors = snes, x, work, monitors
        self.settings, self.space, self.accelerator = work.settings, work.space, work.accelerator
        self.map_name = map_name
        self.map = maps.MAPS[map_name](snes, self.space)
        self.stopping = Stopping(snes, self.settings, self.map.has_units_of_x)
        self.records: list[Record] = []
        self.newton_tol = self.settings.newton_tol
        self.evaluations = 0
        # The point that x holds, and whether the function vector holds F there.
        self.final = self.accelerator.trial
        self.function_is_current = False

    def run(self, restart: str | None) -> int:
        """Iterate to the end, and return the converged reason."""
        if self.settings.checkpoint:
            checkpoint.check_destination(self)
        reason = self._resume(restart) if restart else self._start()
        while not reason:
            reason = self._call_update()
            if not reason and self.accelerator.current.norm < self.newton_tol:
                reason = self._try_newton()
            elif not reason:
                reason = self._step()
            if self.settings.checkpoint:
                self._checkpoint(reason)
        self._finish(reason)
        return reason

    def _step(self) -> int:
        accelerator, iteration = self.accelerator, len(self.records)
        record = accelerator.propose()
        trial = accelerator.trial
        self.snes.setIterationNumber(iteration)
        if not self.stopping.needs_last_norm and iteration >= self.snes.max_it:
            return self._finish_unseen(trial)
        failure = self.evaluate(trial)
        if not failure and self.work.fields and self.work.fields.reweigh(trial):
            record.note("fields reweighed")
            accelerator.history.clear()
            return self._report_start(record, trial, failure)
        measured = None if failure else accelerator.measure_trial()
        if measured and not self.set_shown_norm(trial):
            failure, measured = self.map.why_not_finite(), None
        elif measured and self.stopping.has_run_off(measured):
            failure, measured = reasons.GREW, None
        if failure:
            record.note(reasons.WORDS[failure])
        action = accelerator.consider(record, measured)
        if action is Action.GIVE_UP:
            return self.report_failure(record, failure or reasons.GREW)
        return self.report(
            record, accelerator.current, measured if action is Action.ACCEPT else None
        )

    def _start(self) -> int:
        point = self.accelerator.trial
        point.x[:] = self.space.view(self.x)
        record = Record(beta=self.settings.beta, phase="start")
        self.snes.setIterationNumber(0)
        return self._report_start(record, point, self.evaluate(point))

    def _report_start(self, record: Record, point: Point, failure: int) -> int:
        if not failure:
            if self.work.fields and not self.records:
                self.work.fields.reweigh(point)
            measured = self.accelerator.start_at(point)
            if self.set_shown_norm(point):
                return self.report(record, point, measured)
            failure = self.map.why_not_finite()
        record.note(reasons.WORDS[failure])
        return self.report_failure(record, failure)

    def _resume(self, path: str) -> int:
        checkpoint.load(self, path)
        for record in self.records:
            self.monitors.store(record)
            self.snes.logConvergenceHistory(record.residual_norm)
        # PETSc's test learns the initial norm at iteration 0.
        self.snes.callConvergenceTest(0, 0.0, 0.0, self.records[0].residual_norm)
        return self._announce(self.records[-1], self.accelerator.current, None)

    def evaluate(self, point: Point) -> int:
        """Fill ``point.w``. Returns 0, or the reason why the map failed."""
        self.space.write(self.x, point.x)
        self.final, self.function_is_current = point, self.map.sets_function
        self.evaluations += 1
        with MAP:
            failure = self.map.evaluate(self.x, point.w)
        if self.work.fixed is not None:
            # An inexact linear solve moves Dirichlet values, and F would never bring them back.
            point.w[self.work.fixed] = 0
        return failure

    def set_shown_norm(self, point: Point) -> bool:
        """Choose the norm that monitors see for the point last evaluated. Is all finite?"""
        shows_w = self.settings.norm == "residual"
        point.shown = point.norm if shows_w else self.map.function_norm(self.x)
        return math.isfinite(point.norm + point.shown)

    def report(self, record: Record, point: Point, measured: Measurement | None) -> int:
        """End an iteration at ``point``. ``measured`` is None if no step led there."""
        self._keep(record, point.shown)
        return self._announce(record, point, measured)

    def report_failure(self, record: Record, reason: int) -> int:
        self._keep(record, math.nan)
        self.snes.setFunctionNorm(math.nan)
        self.monitors.show(record)
        return reason

    def _keep(self, record: Record, norm: float) -> None:
        record.iteration, record.residual_norm = len(self.records), norm
        self.records.append(record)
        self.monitors.store(record)
        self.snes.logConvergenceHistory(norm)

    def _announce(self, record: Record, point: Point, measured: Measurement | None) -> int:
        snes = self.snes
        self.move_to(point)
        snes.setIterationNumber(record.iteration)
        snes.setFunctionNorm(point.shown)
        snes.setConvergedReason(self.stopping.verdict(record.iteration, point, measured))
        snes.monitor(record.iteration, point.shown)
        self.monitors.show(record)
        # A monitor may stop the solve.
        return snes.getConvergedReason()

    def move_to(self, point: Point) -> None:
        if point is not self.final:
            self.space.write(self.x, point.x)
            self.final, self.function_is_current = point, False

    def call_update_hook(self) -> bool:
        """Call the function given to setUpdate, and say whether there is one."""
        if hook := self.snes.getUpdate():
            update, arguments, keywords = hook
            update(self.snes, len(self.records) - 1, *arguments, **keywords)
        return bool(hook)

    def _call_update(self) -> int:
        accelerator = self.accelerator
        if not self.call_update_hook():
            return reasons.ITERATING
        if not self.space.any(not np.array_equal(self.space.view(self.x), accelerator.current.x)):
            return reasons.ITERATING
        # The hook has moved the iterate, so its residual must be found afresh.
        point = accelerator.spare_point()
        point.x[:] = self.space.view(self.x)
        failure = self.evaluate(point)
        if not failure:
            accelerator.replace_current(point)
            failure = 0 if self.set_shown_norm(point) else self.map.why_not_finite()
        return failure

    def _try_newton(self) -> int:
        accelerator, phase = self.accelerator, NewtonPhase(self)
        if (reason := phase.run()) is not None:
            return reason
        # Newton may have come closer before it failed. Only the map can say for sure.
        if phase.point.norm < accelerator.best.norm and not self.evaluate(phase.point):
            accelerator.history.measure(phase.point)
            if self.set_shown_norm(phase.point) and phase.point.norm < accelerator.best.norm:
                accelerator.start_at(phase.point)
        self.newton_tol = NEWTON_TIGHTENING * min(self.newton_tol, accelerator.best.norm)
        record = Record(
            phase="newton", event=f"Newton failed; next try below {self.newton_tol:.1e}"
        )
        return self.report(record, self.accelerator.current, None)

    def _checkpoint(self, reason: int) -> None:
        due = (len(self.records) - 1) % self.settings.checkpoint_interval == 0
        cut_short = reason in (reasons.MAX_IT, reasons.FUNCTION_COUNT)
        if (cut_short or (due and not reason)) and self.final is self.accelerator.current:
            checkpoint.save(self)

    def _finish_unseen(self, trial: Point) -> int:
        """The norm schedule asks for no last residual, so the last step costs no evaluation."""
        if self.space.any(not np.isfinite(trial.x).all()):
            return reasons.NOT_FINITE
        self.space.write(self.x, trial.x)
        self.final = trial
        return reasons.CONVERGED_ITS

    def _finish(self, reason: int) -> None:
        if reason < 0 and reason not in (reasons.MAX_IT, reasons.FUNCTION_COUNT):
            self.leave_best()
            return
        weights = self.work.product.weights
        if reason > 0 and reason != reasons.CONVERGED_ITS and weights is not None:
            # The test says nothing of what a seminorm ignores, so that part comes from g(x).
            unseen = weights == 0
            if self.space.any(unseen.any()):
                self.space.write(self.x, self.final.x + unseen * self.final.w)
                self.function_is_current = False
        if self.stopping.needs_last_norm and not self.function_is_current:
            self.snes.computeFunction(self.x, self.map.function)

    def leave_best(self) -> None:
        """Put the best finite iterate in x: the initial guess, if there is no other."""
        if self.evaluations or self.records:
            best = self.accelerator.best
            self.space.write(self.x, best.x)
            self.snes.setFunctionNorm(best.shown)
