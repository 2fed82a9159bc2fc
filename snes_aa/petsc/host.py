"""A SNES as the driver's host: its limits, its callbacks, and all that PETSc expects to be told."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ..checks.stopping import Tolerances
from ..core import traps
from ..core.point import Point
from ..driver.stepping import ProblemHost
from ..errors import Abort
from ..files.logs import Log
from ..options import Settings
from ..reasons import Reason
from . import tolerances
from .callers import Caller, caller_of
from .choices import Choices
from .compat import capi
from .evaluation import Evaluator
from .step_checks import StepChecks

_Schedule = PETSc.SNES.NormSchedule


def open_log(snes: PETSc.SNES, settings: Settings, solve: int, begun: set[str]) -> Log:
    comm, indent = snes.getComm(), "  " * snes.getTabLevel()

    def display(stream: str, line: str) -> None:
        getattr(PETSc.Viewer, stream.upper())(comm).printfASCII(f"{indent}{line}\n")

    return Log(comm.tompi4py(), settings, solve, begun, display)


class SNESHost(ProblemHost):
    """For one solve. If they are set, ``survey`` is called before each operator is used, and
    ``finish`` after each iterate."""

    def __init__(self, evaluator: Evaluator, settings: Settings, map_name: str) -> None:
        self.snes = snes = evaluator.snes
        given = Choices.of(snes).given_tolerances
        super().__init__(tolerances.read(snes, settings, given))
        self._last_read = snes.getTolerances()
        self._evaluator, self.tally = evaluator, evaluator.tally
        self._members, self._checks = evaluator.tally.members, StepChecks(evaluator)
        self.map_name, self.reals_per_entry = map_name, evaluator.space.reals_per_entry
        self.caller, schedule = caller_of(snes), snes.getNormSchedule()
        self.tests = schedule in (_Schedule.ALWAYS, _Schedule.DEFAULT)
        self.needs_last_norm = schedule not in (_Schedule.NONE, _Schedule.INITIAL_ONLY)
        self.has_own_test = self._members.has_own_test(snes)
        self.has_hook = bool(snes.getUpdate() or self._members.update_hook.value)
        self.has_own_limit = tolerances.has_own_limit(snes, given)
        self.is_inner = self.caller is Caller.OUTER_SOLVER
        self.can_retry = self.caller is Caller.STEPPER
        if snes.hasNPC():
            self.inner_failure = Reason.DIVERGED_INNER
        self.settings, self.newtons_stol = settings, tolerances.newtons_stol(snes, given)
        self.limit_on_iterations, self._uses_ew = snes.max_it, snes.getUseEW()
        self.has_own_lag = bool(capi.lags(snes))
        self.survey: Callable[[Point], None] | None = None
        self.finish: Callable[[], None] | None = None
        # The linear iterations of all earlier steps, and of the one that led to this iterate.
        self._counted = self._for_this_step = 0
        self._step: tuple[Point, Point] | None = None

    def tolerances(self) -> Tolerances:
        if (now := self.snes.getTolerances()) != self._last_read:
            names = "rtol", "atol", "stol", "max_it"
            self._tolerances = self._tolerances._replace(**dict(zip(names, now, strict=True)))
            self._last_read = now
        return self._tolerances

    def reason(self) -> int:
        return self.snes.getConvergedReason()

    def clear_reason(self) -> None:
        self.snes.setConvergedReason(Reason.ITERATING)

    def operators_built(self) -> int:
        return self.tally.operators

    def is_out_of_evaluations(self) -> bool:
        return 0 <= self.snes.max_funcs <= self.snes.getFunctionEvaluations()

    def is_out_of_linear_failures(self) -> bool:
        return 1 < self.snes.getMaxKSPFailures() <= self.tally.linear_failures

    def leave_forcing_to_petsc(self, leaves: bool) -> bool:
        """Switch the user's -snes_ksp_ew on or off, and say whether it was on. It assumes one
        linear solve an iterate, so with lag our own rule takes its place."""
        was_on = self._uses_ew and self.snes.getUseEW()
        if self._uses_ew:
            self.snes.setUseEW(leaves)
        return was_on

    def begin_iteration(self) -> None:
        """PETSc's history gives each iterate the linear iterations of the step that led to it."""
        total = self.tally.linear_iterations
        self._for_this_step, self._counted = total - self._counted, total

    def evaluate(self, origin: Point, point: Point, iteration: int) -> int:
        self._step = None if origin is point and iteration else (origin, point)
        flag = self._members.has_initial_function
        is_given, flag.value = flag.value and iteration == 0, False
        return self._checks.evaluate(origin, point, is_given)

    def check_step(self, origin: Point, point: Point, iteration: int, failure: int) -> int:
        failure = self._checks.after_search(origin, point, failure)
        self.snes.setIterationNumber(iteration)
        return failure

    def call_hook(self, point: Point, iteration: int) -> tuple[int, bool]:
        evaluator, space = self._evaluator, self._evaluator.space
        state = evaluator.function_vector.stateGet()
        self.show_step()
        with self._callback():
            self._members.call_update_hook(self.snes, iteration)
        has_moved = not np.array_equal(space.view(evaluator.x), point.x)
        changes = has_moved, evaluator.function_vector.stateGet() != state
        has_moved, has_changed_function = map(bool, space.totals(list(changes)))
        if has_moved:
            point.x[:] = space.view(evaluator.x)
        if not (has_moved or has_changed_function):
            return 0, False
        return evaluator.function(point, is_given=has_changed_function), has_changed_function

    def reject_step(self) -> None:
        self._members.step_failures.value += 1

    def hold(self, point: Point) -> None:
        self._evaluator.return_to(point)

    def place(self, point: Point, iteration: int) -> None:
        self._evaluator.place(point)
        self.snes.setIterationNumber(iteration)

    def has_function_of(self, point: Point) -> bool:
        return self._evaluator.has_function_of(point)

    def held_function(self) -> np.ndarray:
        return self._evaluator.free_function()

    def set_norm(self, norm: float, is_history: bool = False) -> None:
        self.snes.setFunctionNorm(norm)
        if is_history:
            self.snes.logConvergenceHistory(norm)

    def show(self, iteration: int, norm: float, size: float, step: float) -> None:
        snes, members = self.snes, self._members
        if self.has_own_test or members.first_monitor.value:
            self.show_step()
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        members.solution_norm.value, members.update_norm.value = size, step
        snes.logConvergenceHistory(norm, self._for_this_step)

    def test(self, iteration: int, norm: float, size: float, step: float) -> int:
        with self._callback():
            return self.snes.callConvergenceTest(iteration, size, step, norm)

    def monitor(self, iteration: int, norm: float, reason: int) -> None:
        if reason:
            self.snes.setConvergedReason(reason)
        if self._members.first_monitor.value or self._members.is_blind_to_monitors:
            with self._callback():
                self.snes.monitor(iteration, norm)

    def before_operator(self, point: Point) -> None:
        if self.survey:
            self.survey(point)

    @contextmanager
    def _callback(self) -> Iterator[None]:
        """What one of these raises is meant to end the solve, and passes through any guard."""
        try:
            with traps.theirs():
                yield
        except Exception as error:
            raise Abort(error) from None

    def after_iterate(self) -> None:
        if self.finish:
            self.finish()

    def show_step(self) -> None:
        """Leave in the update vector what the last step subtracted. It costs a pass, so it is done
        only for someone who may look."""
        if self._step:
            origin, point = self._step
            update = self._evaluator.space.writable(self.snes.getSolutionUpdate())
            np.subtract(origin.x, point.x, update)
            self._step = None
