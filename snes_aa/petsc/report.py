"""Telling PETSc's monitors and counters, and our own logs, of each iteration."""

from petsc4py import PETSc

from ..files.logs import Log
from ..method.accelerator import Accelerator
from ..method.spectrum import Stability
from ..options import Settings
from ..reasons import Reason
from ..records import Record
from .evaluation import Evaluator


def open_log(snes: PETSc.SNES, settings: Settings, solve: int, begun: set[str]) -> Log:
    comm, indent = snes.getComm(), "  " * snes.getTabLevel()

    def display(stream: str, line: str) -> None:
        getattr(PETSc.Viewer, stream.upper())(comm).printfASCII(f"{indent}{line}\n")

    return Log(comm.tompi4py(), settings, solve, begun, display)


class Reporter:
    """Each iteration is announced to PETSc and then logged, once each."""

    def __init__(
        self, snes: PETSc.SNES, evaluator: Evaluator, log: Log, accelerator: Accelerator
    ) -> None:
        self.snes, self.evaluator, self.log = snes, evaluator, log
        self.accelerator, self.message, self.stability = accelerator, "", Stability()
        # The eigenvalues of a map with a kept operator say nothing of the user's own.
        self.judges_stability = True
        self._counted = self._for_this_step = 0

    @property
    def iteration(self) -> int:
        """The number of the iteration under way."""
        return len(self.log.records)

    def begin_iteration(self) -> None:
        """PETSc's history gives each iterate the linear iterations of the step that led to it."""
        total = self.evaluator.map.linear_iterations
        self._for_this_step, self._counted = total - self._counted, total

    def announce(self, iteration: int, norm: float, size: float, step: float) -> None:
        """Set what a convergence test or a monitor may read."""
        snes, members = self.snes, self.evaluator.members
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm)
        members.solution_norm.value, members.update_norm.value = size, step
        snes.logConvergenceHistory(norm, self._for_this_step)

    def call_monitors(self, iteration: int, norm: float, reason: int) -> int:
        """Returns the reason, which a monitor may have changed."""
        if reason:
            self.snes.setConvergedReason(reason)
        self.snes.monitor(iteration, norm)
        return self.snes.getConvergedReason()

    def write(self, record: Record, norm: float, message: str = "", reason: int = 0) -> None:
        if self.judges_stability and reason > 0 and reason != Reason.CONVERGED_ITS:
            self.stability = self.accelerator.stability()
            message = "; ".join(filter(None, (message, self.stability.warning)))
        if message:
            self.message = message
            record.note(message)
        self.log.add(record, norm)
        self.log.publish()
