"""What a benchmark consists of, and how a run is counted: by PETSc's log, alike for all solvers."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

EVENTS = ("SNESJacobianEval", "SNESFunctionEval", "PCApply", "MatLUFactorNum")
COSTS = ("jacobians", "residuals", "applications", "seconds")

# Warned is wrong, with a SolverWarning. Alarm is right, with one.
Verdict = Literal["right", "alarm", "wrong", "warned", "fails", "raises"]


class Outcome(NamedTuple):
    """One solver's run on one problem.

    Attributes
    ----------
    applications
        Those of the outermost preconditioner. With a direct solver they are back-solves.
    mib
        The growth of the ranks' resident memory, where that was measured.
    norm
        That of the last solution, where the verdict accepts any root.
    """

    verdict: Verdict
    jacobians: int = 0
    residuals: int = 0
    applications: int = 0
    seconds: float = math.nan
    unknowns: int = 0
    mib: float = math.nan
    norm: float = math.nan

    @property
    def is_right(self) -> bool:
        return self.verdict in ("right", "alarm")


class Case(NamedTuple):
    """A problem. ``run`` takes a solver's name and a size. It gives None for an unsuited solver.

    No rule was fitted to one that is set ``aside``.
    """

    name: str
    run: Callable[[str, int], Outcome | None]
    use: Literal["fitted", "aside"] = "fitted"
    ranks: int = 1


class Group(NamedTuple):
    """Problems of one kind, with their solvers. The first peer is the one for a quick run.

    Attributes
    ----------
    others
        Solvers that run only on request.
    sizes
        Roughly the unknowns, in a full run and in a quick one, for problems that can be resized.
    cost
        The one of `COSTS` that matters most.
    unlagged
        The peers that keep no Jacobian, if others do.
    """

    cases: list[Case]
    ours: list[str]
    peers: list[str]
    others: tuple[str, ...] = ()
    sizes: tuple[int, int] = (0, 0)
    cost: str = "jacobians"
    unlagged: Sequence[str] = ()


class Meter:
    """Sums the work that is done while it is `running`."""

    def __init__(self) -> None:
        if not PETSc.Log.isActive():
            PETSc.Log.begin()
        self._totals = np.zeros(len(EVENTS) + 1)
        for name in EVENTS:
            _close(PETSc.Log.Event(name))

    @contextmanager
    def running(self) -> Iterator[None]:
        self._totals -= self._reading()
        try:
            yield
        finally:
            self._totals += self._reading()

    def outcome(self, verdict: Verdict, is_direct: bool = False) -> Outcome:
        """With a direct solver, a Jacobian that is shifted and factorised again counts again."""
        jacobians, residuals, applications, factorisations = map(round, self._totals[:-1])
        if is_direct:
            jacobians = max(jacobians, factorisations)
        return Outcome(verdict, jacobians, residuals, applications, float(self._totals[-1]))

    @staticmethod
    def _reading() -> list[float]:
        counts = [PETSc.Log.Event(name).getPerfInfo()["count"] for name in EVENTS]
        return [*counts, time.perf_counter()]


def _close(event: PETSc.LogEvent) -> None:
    """An error leaves an event open, and PETSc would take all later ones for parts of that."""
    count = event.getPerfInfo()["count"]
    while True:
        event.begin()
        event.end()
        if event.getPerfInfo()["count"] > count:
            return
        event.end()
