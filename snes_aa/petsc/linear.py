"""Assembling a SNES's Jacobian and solving with its KSP, which is left as the user set it up."""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..reasons import Reason
from .compat import capi
from .domain import Domain
from .tally import Tally
from .vectors import VecSpace

FACTORS = ("lu", "cholesky")
# These follow the current iterate by themselves, so only their preconditioner can be kept.
UNASSEMBLED = ("mffd", "python", "shell")
# PETSc's error codes for LU and for Cholesky.
ZERO_PIVOT = (71, 81)


class Solved(NamedTuple):
    """``rtol`` is the tolerance that was in force. It ``is_loose`` if that was not the user's."""

    failure: int
    iterations: int
    rtol: float
    is_loose: bool


class LinearSystem:
    def __init__(self, snes: PETSc.SNES, space: VecSpace, tally: Tally, domain: Domain) -> None:
        self.snes, self.space, self.tally, self.domain = snes, space, tally, domain
        self.ksp = snes.getKSP()

    @property
    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        return self.snes.getJacobian()[:2]

    @property
    def is_factored(self) -> bool:
        return self.ksp.getPC().getType() in FACTORS

    @property
    def is_direct(self) -> bool:
        if self.ksp.getType() in ("preonly", "none"):
            return True
        operator, preconditioner = self.matrices
        return self.is_factored and operator == preconditioner

    def assemble(self, x: PETSc.Vec) -> int:
        self.tally.operators += 1
        snes, flag = self.snes, self.tally.members.jacobian_domain_error
        has_raised = self.domain.is_left_by(lambda: snes.computeJacobian(x, *self.matrices), x)
        left_domain, flag.value = flag.value or has_raised, False
        return Reason.DIVERGED_JACOBIAN_DOMAIN if self.space.any(left_domain) else 0

    def solve(self, rhs: PETSc.Vec, out: np.ndarray, rtol: float = 0.0) -> Solved:
        """Fill ``out`` with −A⁻¹ rhs, for the operators that the KSP has been given."""
        try:
            solved = self._solve(rhs, rtol)
        except PETSc.Error as error:
            # CHOLMOD raises where other factorisations set a reason. On one rank, all agree.
            is_pivot = error.ierr in ZERO_PIVOT and self.space.comm.size == 1
            if not is_pivot or capi.raises_if_not_converged(self.ksp):
                raise
            capi.unlock(rhs)
            self.tally.add_linear_failure()
            return Solved(Reason.DIVERGED_LINEAR_SOLVE, 0, self.ksp.rtol, False)
        solution = self.space.scratch("solution")
        # A zero from a failed solve would pass for convergence.
        if solved.failure and (
            self.tally.add_linear_failure() or not 0 < solution.norm() < math.inf
        ):
            return solved
        np.negative(self.space.view(solution), out=out)
        return solved._replace(failure=0)

    def try_old_preconditioner(
        self, rhs: PETSc.Vec, out: np.ndarray, rtol: float, most_iterations: int
    ) -> Solved | None:
        """It can be useless, as when a smoother's eigenvalues have moved, so it is cut short."""
        ksp, usual = self.ksp, self.ksp.max_it
        ksp.max_it = min(usual, most_iterations)
        ksp.getPC().setReusePreconditioner(True)
        try:
            solved = self._solve(rhs, rtol)
        finally:
            ksp.max_it = usual
            ksp.getPC().setReusePreconditioner(False)
        if solved.failure:
            return None
        np.negative(self.space.view(self.space.scratch("solution")), out=out)
        return solved

    def tolerance(self, rtol: float) -> float:
        """The one that will be in force if ``rtol`` is asked for."""
        usual = self.ksp.rtol
        return rtol if rtol > usual and not (self.is_direct or self.snes.getUseEW()) else usual

    def free_factors(self) -> None:
        if self.is_factored:
            self.ksp.getPC().reset()

    def _solve(self, rhs: PETSc.Vec, rtol: float) -> Solved:
        ksp, usual, solution = self.ksp, self.ksp.rtol, self.space.scratch("solution")
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        solution.zeroEntries()
        if is_loose := (rtol := self.tolerance(rtol)) != usual:
            ksp.rtol = rtol
        try:
            ksp.solve(rhs, solution)
        finally:
            if is_loose:
                ksp.rtol = usual
        self.tally.add_linear_iterations(iterations := ksp.getIterationNumber())
        failure = Reason.DIVERGED_LINEAR_SOLVE if ksp.getConvergedReason() < 0 else 0
        return Solved(failure, iterations, rtol, is_loose)
