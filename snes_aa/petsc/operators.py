"""An operator with its linear solver, which may be kept from step to step and solve to solve."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc

from ..method.renewal import Drift, Excess, Renewal
from . import capi

FACTORS = ("lu", "cholesky")
# These take less to set up than to apply a few times.
CHEAP = ("none", "jacobi", "pbjacobi", "vpbjacobi", "sor", "ilu", "icc", "bjacobi", "asm")
# These follow the current iterate by themselves, so only their preconditioner can be kept.
UNASSEMBLED = ("mffd", "python", "shell")
# Costs, in evaluations of F: assembling, a Krylov iteration, and a preconditioner's set-up.
ASSEMBLY, ITERATION, SET_UP = 3.0, 0.4, 3.0
# A factorisation costs one more for so many entries in each row of its factors.
FILL = 30
# The cost of an exact solver whose factors cannot be counted.
UNKNOWN = 10.0


@dataclass(slots=True)
class Wear:
    """What is known of an operator since it was built. It outlives a solve.

    Attributes
    ----------
    stamp
        The identity and state of the matrices then. It is None if they are of no use.
    of_operator, of_preconditioner
        The account of each since it was last renewed.
    """

    stamp: Any = None
    keeps_preconditioner: bool = False
    set_up_cost: float = math.nan
    of_operator: Renewal = field(default_factory=Renewal)
    of_preconditioner: Excess = field(default_factory=Excess)
    drift: Drift = field(default_factory=Drift)


@dataclass
class Operator:
    """The Jacobian and KSP of ``snes``. They must be used inside ``context()``."""

    name: str
    snes: PETSc.SNES
    context: Callable[[], AbstractContextManager[Any]] = nullcontext
    wear: Wear = field(default_factory=Wear)

    @property
    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self.snes.getJacobian()[:2]

    @property
    def is_direct(self) -> bool:
        ksp, (operator, preconditioner) = self.snes.getKSP(), self.matrices
        is_factored = ksp.getPC().getType() in FACTORS and operator == preconditioner
        return is_factored or ksp.getType() in ("preonly", "none")

    @property
    def is_unassembled(self) -> bool:
        return self.matrices[0].getType() in UNASSEMBLED and not self.is_direct

    @property
    def is_built(self) -> bool:
        """Someone else may have changed the matrices since."""
        return self.wear.stamp == self._stamp()

    @property
    def cost(self) -> float:
        """That of a rebuild, in evaluations of F."""
        return ASSEMBLY + (self._set_up_cost() if self.is_direct else 0)

    @property
    def needs_preconditioner(self) -> bool:
        return self.wear.of_preconditioner.loss >= self._set_up_cost()

    def note_build(self, is_whole: bool) -> None:
        """Unless ``is_whole``, a costly preconditioner stays for as long as that pays."""
        wear, ksp = self.wear, self.snes.getKSP()
        # An old preconditioner may fail, which must then be no error.
        is_whole |= ksp.getPC().getType() in CHEAP or capi.raises_if_not_converged(ksp)
        wear.keeps_preconditioner = not (
            is_whole or self.is_direct or not wear.stamp or self.needs_preconditioner
        )
        wear.stamp, wear.of_operator = self._stamp(), Renewal()
        if not wear.keeps_preconditioner:
            self.drop_preconditioner()

    def drop_preconditioner(self) -> None:
        """The next solve sets up a new one."""
        self.wear.keeps_preconditioner, self.wear.of_preconditioner = False, Excess()

    def iterations_allowed(self, rtol: float) -> int:
        """To an old preconditioner: what a new one would take, and twice its set-up."""
        rate = self.wear.of_preconditioner.fresh_rate
        fresh = -math.log(rtol) / rate if rate and 0 < rtol < 1 else 0.0
        return math.ceil((fresh + 2 * self._set_up_cost()) / ITERATION)

    def note_solve(self, iterations: int, rtol: float) -> float:
        """Returns the work that it took."""
        if self.is_direct:
            return 0.0
        if 0 < rtol < 1:
            # Half an iteration is what a whole number of them overshoots the tolerance by.
            work = ITERATION * max(iterations - 0.5, 0.5)
            self.wear.of_preconditioner.add(work, -math.log(rtol))
        return ITERATION * iterations

    def forget(self) -> None:
        self.wear.stamp, self.wear.keeps_preconditioner = None, False

    def release(self) -> None:
        """Make room for another operator, if this one was being kept."""
        if self.wear.stamp:
            self.free_factors()
        self.forget()

    def free_factors(self) -> None:
        if self.snes.getKSP().getPC().getType() in FACTORS:
            self.snes.getKSP().getPC().reset()
        self.forget()

    def _stamp(self) -> list[tuple[int, int]]:
        is_stored = (m for m in self.matrices if m and m.getType() not in UNASSEMBLED)
        return [(0, 0), *((matrix.handle, matrix.stateGet()) for matrix in is_stored)]

    def _set_up_cost(self) -> float:
        wear, pc = self.wear, self.snes.getKSP().getPC()
        if math.isnan(wear.set_up_cost) and wear.of_operator.work and pc.getType() in FACTORS:
            fills: list[float] = []
            capi.succeeds(lambda: fills.append(pc.getFactorMatrix().getInfo()["nz_used"]))
            fill = self.snes.getComm().tompi4py().bcast(sum(fills) / self.matrices[0].getSize()[0])
            # Coarsely, since a parallel ordering varies from run to run.
            wear.set_up_cost = 2 ** (round(2 * math.log2(1 + fill / FILL)) / 2) if fill else UNKNOWN
        usual = UNKNOWN if self.is_direct or pc.getType() in FACTORS else SET_UP
        return usual if math.isnan(wear.set_up_cost) else wear.set_up_cost
