"""Showing an iterate to PETSc's history, to the user's test and monitors, and to our own log."""

import math

import numpy as np
from petsc4py import PETSc

from ..core.fields import one_field
from ..core.point import Point
from ..diagnosis import Trace
from ..files.logs import Log
from ..methods.anderson.accelerator import Accelerator
from ..options import Settings
from ..records import Record
from .convergence import Convergence
from .evaluation import Evaluator


def open_log(snes: PETSc.SNES, settings: Settings, solve: int, begun: set[str]) -> Log:
    comm, indent = snes.getComm(), "  " * snes.getTabLevel()

    def display(stream: str, line: str) -> None:
        getattr(PETSc.Viewer, stream.upper())(comm).printfASCII(f"{indent}{line}\n")

    return Log(comm.tompi4py(), settings, solve, begun, display)


class Reporter:
    """The driver's voice. Each iteration is announced and then written, once each."""

    def __init__(
        self, evaluator: Evaluator, convergence: Convergence, log: Log, accelerator: Accelerator
    ) -> None:
        self._snes, self._tally, self._space = evaluator.snes, evaluator.tally, evaluator.space
        self._evaluator, self._convergence, self._log = evaluator, convergence, log
        self._accelerator, self._settings = accelerator, accelerator.settings
        self.traces: list[Trace] = []
        self._counted = self._for_this_step = 0
        self._step: tuple[Point, Point] | None = None

    def begin_iteration(self) -> None:
        """PETSc's history gives each iterate the linear iterations of the step that led to it."""
        total = self._tally.linear_iterations
        self._for_this_step, self._counted = total - self._counted, total

    def step_from(self, origin: Point, point: Point) -> None:
        self._step = origin, point

    def show_step(self) -> None:
        """Leave in the update vector what the last step subtracted. It costs a pass, so it is done
        only for someone who may look."""
        if self._step:
            origin, point = self._step
            np.subtract(origin.x, point.x, self._space.writable(self._snes.getSolutionUpdate()))
            self._step = None

    def announce(self, norm: float, size: float, step: float, reason: int, tests: bool) -> int:
        """Returns the reason, which the user's test, if it ``tests``, or a monitor may change."""
        snes, members, convergence = self._snes, self._tally.members, self._convergence
        iteration = len(self._log.records)
        if convergence.has_own_test or members.first_monitor.value:
            self.show_step()
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        members.solution_norm.value, members.update_norm.value = size, step
        snes.logConvergenceHistory(norm, self._for_this_step)
        theirs = snes.getConvergedReason()
        if tests and not theirs:
            theirs = convergence.ask_own_test(iteration, size, step, norm).reason
        if reason := theirs or reason:
            snes.setConvergedReason(reason)
        snes.monitor(iteration, norm)
        return snes.getConvergedReason()

    def write(self, record: Record, norm: float, point: Point, knows_w: bool = True) -> None:
        log, accelerator, is_map = self._log, self._accelerator, self._evaluator.is_map
        log.add(record, norm)
        accelerator.journal.end_iteration(record)
        is_own = self._evaluator.has_function_of(point)
        self.traces += [Trace(math.nan, 0)] * (record.iteration - len(self.traces))
        self.traces.append(
            Trace(
                norm if is_map else point.function_norm if is_own else math.nan,
                self._tally.operators,
            )
        )
        if not log.is_monitored:
            return log.publish()
        other = f"  F {point.function_norm:.3e}" * (not is_map)
        log.publish(f"  w {point.norm:.3e}" if self._settings.norm == "function" else other)
        if self._settings.monitor_fields and (knows_w or is_own):
            vectors = {"w": point.w} if knows_w else {}
            if is_own and not (is_map and knows_w):
                vectors["F"] = self._evaluator.free_function()
            log.show_fields(accelerator.fields or one_field(self._space), self._space, **vectors)
