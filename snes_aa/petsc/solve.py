"""One SNES solve: its problem, driver and ladder put together, with their checkpoints."""

from dataclasses import replace

from petsc4py import PETSc

from .. import restart
from ..core import stability
from ..core.fields import one_field
from ..core.protocols import Stop
from ..core.stability import Mode
from ..diagnosis import Case, Diagnosis, diagnose
from ..files.checkpoint import Checkpoints
from ..files.logs import Log
from ..reasons import Reason
from ..strategies import base, rows
from ..strategies.ladder import Ladder
from ..strategies.target import mode_at
from .callers import Caller
from .compat import capi, log_events
from .driver import SNESDriver
from .evaluation import Evaluator
from .newtonls import NewtonPhase
from .probing import Probing
from .problem import SNESProblem
from .subject import SNESLinear, SNESSubject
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
        self.mode = Mode()
        self._problem = SNESProblem(evaluator, work, map_name)
        self._probing = Probing(self._problem, evaluator, work)
        self.driver = driver = SNESDriver(evaluator, self._probing, work, log)
        self._probing.map = self._ladder = Ladder(
            base.Solve(self._problem, accelerator, driver),
            rows.chosen(settings, work.last_winner),
            NewtonPhase(driver, work, map_name).attempt if settings.newton_tol else None,
        )

    def run(self, restart_path: str | None) -> int:
        """Iterate to the end, and return the converged reason."""
        driver, path, reason = self.driver, self._work.settings.checkpoint, 0
        capi.set_computes_final_function(driver.snes, driver.convergence.needs_last_norm)
        # Eisenstat and Walker's rule assumes one linear solve an iterate, so ours takes its place.
        if adapts_tolerance := self._work.settings.lag == "auto" and driver.snes.getUseEW():
            driver.snes.setUseEW(False)
        try:
            if path:
                self._checkpoints().check_destination(path)
                driver.save = self._save
            if restart_path:
                self._resume(restart_path)
            self._ladder.run()
        except Stop as stop:
            self._save(reason := stop.reason)
            self._diagnose(reason)
            self._check_stability(reason)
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
            if adapts_tolerance:
                driver.snes.setUseEW(True)
            driver.save = lambda: None
        has_won = reason > 0 and not self._ladder.promoted
        self._work.last_winner = self._ladder.row if has_won else None
        return reason

    def _check_stability(self, reason: int) -> None:
        work, root, settings = self._work, self.evaluator.held, self._work.settings
        if reason <= 0 or reason == Reason.CONVERGED_ITS or root is None:
            return
        if work.fixed is not None:
            work.last_boundary_values = root.x[work.fixed]
        if settings.target == "stable":
            self.mode = self._ladder.mode
        elif settings.check_stability == "always" or self._is_check_cheap():
            norm = self.driver.snes.getFunctionNorm()
            self.driver.reporter.show_step()
            with self.tally.aside():
                self.mode = mode_at(self._problem, work.accelerator.box, root)
                self.evaluator.return_to(root)
            self.driver.snes.setFunctionNorm(norm)

    def _is_check_cheap(self) -> bool:
        """After the first solve, a few solves with the kept factors may also call for one."""
        work, tally, operator = self._work, self.tally, self._problem.operator_in_use()
        is_ours = work.settings.check_stability == "auto" and work.settings.operator == "auto"
        if not (is_ours and operator and self.driver.caller is not Caller.OUTER_SOLVER):
            return False
        work.checks.earn(tally.evaluations + tally.operators * operator.cost)
        is_kept = operator is self._problem.operator("jacobian") and operator.is_built
        if work.checks.solves == 1 and is_kept and operator.is_direct:
            work.checks.credit -= stability.SCREENING
            with tally.aside():
                mode = stability.leading_mode(operator, self._problem.mass, stability.SCREENING)
            if mode.verdict == "unstable":
                return True
        return work.checks.spends(operator.cost + stability.STEPS)

    def _diagnose(self, reason: int) -> None:
        work, driver, snes = self._work, self.driver, self.driver.snes
        choice = work.settings.diagnose
        if choice == "auto":
            choice = "print" if driver.caller is Caller.USER else "off"
        # A reason that the user has set needs no explaining.
        if choice == "off" or reason not in set(Reason) or not driver.has_failed(reason):
            return
        driver.reporter.show_step()
        held = self.evaluator.held
        case = Case(
            SNESSubject(self.evaluator, work),
            work.space,
            work.fields or one_field(work.space),
            # Firedrake's users give options without the prefix that it makes up.
            replace(work.settings, prefix="") if work.firedrake else work.settings,
            driver.guess,
            driver.best.x,
            reason,
            driver.message,
            self._ladder.first_method,
            driver.reporter.traces,
            work.accelerator.journal.events,
            work.accelerator.box,
            work.fixed,
            work.firedrake.components(snes) if work.firedrake else (),
            SNESLinear(self.evaluator, self._problem.operator())
            if self._map_name == "ksp"
            else None,
        )
        with self.tally.aside():
            self.diagnosis = diagnose(case)
            if held and not driver.leaves_best(reason):
                self.evaluator.return_to(held)
        if choice == "print":
            self.diagnosis.show(work.space.comm)

    def _save(self, reason: int = 0) -> None:
        settings, iteration = self._work.settings, self.driver.iteration - 1
        is_due = restart.is_due(iteration, reason, settings.checkpoint_interval)
        accelerator = self._work.accelerator
        is_iterate = self.evaluator.held is accelerator.current and not accelerator.is_starting
        if settings.checkpoint and is_due and is_iterate:
            with log_events.CHECKPOINT:
                self._checkpoints().save(settings.checkpoint)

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
