"""One SNES solve: its problem, driver and ladder put together, with their checkpoints."""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..checks.stability import Mode
from ..core.protocols import Stop
from ..diagnosis import Diagnosis
from ..driver import restart
from ..files.checkpoint import Checkpoints
from ..files.logs import Log
from ..files.stages import StageFiles
from ..ladder import rows
from ..ladder.ladder import Ladder
from ..methods import method as base
from ..reasons import Reason
from . import afterwards
from .callers import Caller
from .compat import capi, log_events
from .driver import SNESDriver
from .evaluation import Evaluator
from .newtonls import NewtonPhase
from .probing import Probing
from .problem import SNESProblem
from .tally import Tally
from .workspace import Workspace


class Solve:
    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, map_name: str, work: Workspace, log: Log
    ) -> None:
        settings, accelerator = work.settings, work.accelerator
        self._work, self._map_name, self.tally = work, map_name, Tally(snes)
        self.evaluator = evaluator = Evaluator(
            self.tally, x, work.space, settings, accelerator.box, work.fixed, map_name == "function"
        )
        self.diagnosis: Diagnosis | None = None
        self.mode, self.is_doubtful = Mode(), False
        self._problem = SNESProblem(evaluator, work, map_name)
        self._probing = Probing(self._problem, evaluator, work)
        self.driver = driver = SNESDriver(evaluator, self._probing, work, log)
        # A continuation keeps its own stages in that file.
        self._checkpoint = None if driver.caller is Caller.CONTINUATION else settings.checkpoint
        self._probing.map = self._ladder = Ladder(
            base.Solve(self._problem, accelerator, driver),
            rows.chosen(settings, work.last_winner),
            NewtonPhase(driver, work, map_name).attempt if settings.newton_tol else None,
        )

    def run(self, restart_path: str | None) -> int:
        """Iterate to the end, and return the converged reason."""
        driver, path, reason = self.driver, self._checkpoint, 0
        capi.set_computes_final_function(driver.snes, driver.convergence.needs_last_norm)
        # Eisenstat and Walker's rule assumes one linear solve an iterate, so ours takes its place.
        if adapts_tolerance := self._work.settings.lag == "auto" and driver.snes.getUseEW():
            driver.snes.setUseEW(False)
        try:
            if path:
                self._checkpoints().check_destination(path)
                driver.save, driver.save_stage = self._save, self._save_stage
            if restart_path and (stored := self._stage_files.load(restart_path)):
                self._ladder.resume_path(stored.values, stored.vectors)
            elif restart_path:
                self._resume(restart_path)
            self._ladder.run()
        except Stop as stop:
            self._save(reason := stop.reason)
            self._look_back(reason)
            driver.finish(reason)
            counts = driver.snes.getFunctionEvaluations(), self.tally.operators
            driver.log.show_counts(
                residuals=counts[0],
                operators=counts[1],
                linear_iterations=self.tally.linear_iterations,
            )
        finally:
            self._problem.finish(reason > 0)
            self._probing.close()
            self._work.accelerator.finish()
            if forecast := self._work.forecast:
                end = self._work.space.view(self.evaluator.x)
                forecast.learn(end - driver.guess if reason > 0 else None)
            if adapts_tolerance:
                driver.snes.setUseEW(True)
            driver.save, driver.save_stage = lambda: None, None
        has_won = reason > 0 and not self._ladder.promoted
        self._work.last_winner = self._ladder.row if has_won else None
        return reason

    def _look_back(self, reason: int) -> None:
        """Explain a failure, or check the stability of a solution."""
        work, driver, root = self._work, self.driver, self.evaluator.held
        if reason < 0:
            method = self._ladder.first_method
            self.diagnosis = afterwards.diagnosis(driver, self._problem, work, reason, method)
        elif root and reason != Reason.CONVERGED_ITS:
            if work.fixed is not None:
                work.last_boundary_values = root.x[work.fixed]
            if found := self._ladder.root:
                self.mode, self.is_doubtful = found.mode, not found.is_safe
            else:
                self.mode = afterwards.mode(driver, self._problem, work, root)

    def _save(self, reason: int = 0) -> None:
        settings, iteration = self._work.settings, self.driver.iteration - 1
        is_due = restart.is_due(iteration, reason, settings.checkpoint_interval)
        accelerator = self._work.accelerator
        is_iterate = self.evaluator.held is accelerator.current and not accelerator.is_starting
        if self._checkpoint and is_due and is_iterate:
            with log_events.CHECKPOINT:
                self._checkpoints().save(self._checkpoint)

    def _save_stage(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        assert self._checkpoint
        with log_events.CHECKPOINT:
            self._stage_files.save(self._checkpoint, values | {"row": self._ladder.row}, vectors)

    @cached_property
    def _stage_files(self) -> StageFiles:
        return StageFiles(self._work.space.comm, self.driver.guess, "a homotopy")

    def _checkpoints(self) -> Checkpoints:
        return restart.checkpoints(
            self._work.accelerator,
            self._map_name,
            self._work.space.reals_per_entry,
            records=self.driver.log,
            stopping=self.driver.convergence.stopping,
            ladder=self._ladder,
        )

    def _resume(self, path: str) -> None:
        evaluator, accelerator, driver = self.evaluator, self._work.accelerator, self.driver
        guess = evaluator.space.view(evaluator.x).copy()
        try:
            self._checkpoints().load(path)
            driver.snes.setIterationNumber(driver.iteration - 1)
            tolerance = restart.EXACT if evaluator.is_map else restart.INEXACT
            fresh = restart.check_map(path, accelerator, self._probing.sample, tolerance)
        except BaseException:
            driver.log.records.clear()
            evaluator.space.write(evaluator.x, guess)
            raise
        accelerator.current.function_norm = fresh.function_norm
        driver.resume(accelerator.current)
