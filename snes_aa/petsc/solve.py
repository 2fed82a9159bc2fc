"""One SNES solve: its problem, host, driver and ladder put together."""

import numpy as np
from petsc4py import PETSc

from ..checks.stability import Findings
from ..checks.stability.words import Caution, caution
from ..core.solve import Solve
from ..diagnosis import Diagnosis
from ..driver.stepping import SteppingDriver, Stop
from ..files.logs import Log
from ..ladder.stable import StableTarget
from ..reasons import Reason
from . import afterwards
from .callers import Caller
from .compat import capi
from .evaluation import Evaluator
from .host import SNESHost
from .newton_finish import NewtonFinish
from .plan import Plan
from .problem import SNESProblem
from .tally import Tally
from .workspace import Workspace


class SNESSolve:
    """Its ``message``, ``diagnosis`` and what it has ``found`` of stability are what the context
    tells of it afterwards. ``doubt`` has the words for a success that has passed only PETSc's test.
    """

    def __init__(
        self, snes: PETSc.SNES, solve: Solve, map_name: str, work: Workspace, log: Log
    ) -> None:
        settings, self._work, self.tally = work.settings, work, Tally(snes)
        self.evaluator = Evaluator(self.tally, work.space, solve, map_name == "function")
        self._problem = problem = SNESProblem(self.evaluator, work, map_name)
        self._host = host = SNESHost(self.evaluator, settings, map_name)
        self.driver = driver = SteppingDriver(solve, work.accelerator, host, problem, log)
        self.plan = Plan(driver, host, problem, work)
        self._ladder = self.plan.ladder
        # A time step has no dynamics of its own.
        is_stable = settings.target == "stable" and not host.caller.is_stepper
        self._stable = StableTarget(self._ladder, driver) if is_stable else None
        driver.parts["ladder"] = self._ladder
        if settings.newton_tol:
            finish = NewtonFinish(self.plan.context, driver, host, self.evaluator, work)
            driver.parts["newton"], host.finish = finish, finish.try_while_due
        if host.caller is Caller.CONTINUATION:
            # It keeps its own stages in that file.
            driver.checkpoint = None
        self.message, self.doubt, self.found = "", "", Findings()
        self.diagnosis: Diagnosis | None = None

    def run(self, restart_path: str | None) -> int:
        """Iterate to the end, and return the converged reason."""
        snes, work, reason = self._host.snes, self._work, 0
        capi.set_computes_final_function(snes, self._host.needs_last_norm)
        self._host.leave_forcing_to_petsc(work.settings.lag != "auto")
        settings, is_single = work.settings, self._host.is_inner and snes.max_it == 1
        goes_on = is_single and settings.reuse != 0 and settings.lag == "off"
        try:
            if goes_on and not work.single_steps.goes_on(self.evaluator, self.driver.solve.guess):
                work.accelerator.begin_afresh()
            stop = self._iterate(restart_path)
            self._host.survey, self.tally.may_set_back = None, False
            self.message = stop.verdict.message
            self.doubt = self.message if stop.verdict.is_doubtful else ""
            self._end(stop)
            # A callback may have set a reason while we looked back.
            reason = min(self._host.reason(), 0) or stop.reason
        finally:
            self._problem.finish(reason > 0)
            has_stepped = reason > 0 or reason == Reason.DIVERGED_MAX_IT
            work.accelerator.finish(reason > 0, goes_on and has_stepped)
            if work.predictor:
                work.predictor.learn(work.space.view(self.evaluator.x) if reason > 0 else None)
            self._host.leave_forcing_to_petsc(True)
            # A cycle of references would keep the SNES alive.
            self._host.finish = self._host.survey = None
            self.driver.parts.clear()
        has_won = reason > 0 and not self._ladder.method.has_handed_over
        work.last_winner = self._ladder.row if has_won else None
        return reason

    def caution(self) -> Caution | None:
        """What the user must hear of the root's stability."""
        stable = self._stable
        mass = "snes_aa_mass" if self._work.firedrake else "configure(snes, mass=M)"
        if stable and stable.root:
            return stable.caution(mass)
        return caution(self.found, mass, "-snes_aa_target stable")

    def leave_best(self) -> bool:
        """Put the best iterate in x, and say whether there is one."""
        driver, held, best = self.driver, self.evaluator.held, self.driver.best
        if self._problem.is_map and not driver.iteration:
            return False
        # The same norm shows the same point, whose F need not be found again.
        if self._problem.is_map or not held or held.function_norm != best.function_norm:
            self.evaluator.place(best)
        self._host.set_norm(driver.criterion.monitored(best))
        return True

    def _iterate(self, restart_path: str | None) -> Stop:
        self._ladder.prepare_files(restart_path)
        return (self._stable or self._ladder).run()

    def _end(self, stop: Stop) -> None:
        """Look back, and leave in x the iterate that the reason calls for."""
        driver, host, evaluator, reason = self.driver, self._host, self.evaluator, stop.reason
        host.show_step()
        if self._stable and (root := self._stable.root):
            self.found = root.found
            host.hold(root.point)
            host.set_norm(driver.criterion.monitored(root.point))
        if reason < 0:
            arguments = driver, host, self._problem, self._work, stop
            self.diagnosis = afterwards.diagnosis(*arguments, self._ladder.first_method)
        elif (held := evaluator.held) and stop.point and reason != Reason.CONVERGED_ITS:
            if self._work.fixed is not None:
                self._work.last_boundary_values = held.x[self._work.fixed]
            if reason == Reason.CONVERGED_FNORM_ABS and not self.doubt:
                self.doubt = afterwards.doubt_of_atol(driver, host, self._problem, self._work, held)
            if not self._stable:
                self.found = afterwards.stability(
                    driver.solve, host, self._problem, self._work, held
                )

        if driver.leaves_best(reason):
            is_known = np.isfinite([driver.best.norm, driver.best.function_norm]).any()
            if self.leave_best() and is_known:
                host.hold(evaluator.held or driver.best)
        elif stop.point:
            host.hold(driver.solution(reason, stop.point))
        driver.log.show_counts(
            residuals=host.snes.getFunctionEvaluations(),
            operators=self.tally.operators,
            linear_iterations=self.tally.linear_iterations,
        )
