"""Assembling a SNES's Jacobian and solving with its KSP, which is left as the user set it up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...core import traps
from ...errors import Setback
from ...reasons import Reason
from ..compat import capi
from ..domain import Domain
from ..tally import Tally
from ..vectors import VecSpace
from . import factors

FACTORS = ("lu", "cholesky")
# These follow the current iterate by themselves, so only their preconditioner can be kept.
UNASSEMBLED = ("mffd", "python", "shell")
# PETSc's error codes for LU and for Cholesky.
ZERO_PIVOT = (71, 81)
# Those that -ksp_error_if_not_converged asks for.
NOT_CONVERGED = (82, 91)
# KSP_DIVERGED_PC_FAILED, whose name in petsc4py has changed.
PC_FAILED = -11


class Solved(NamedTuple):
    """``rtol`` is the tolerance that was in force. It ``is_loose`` if that was not the user's.

    ``flops`` are those that PETSc has counted on this rank.
    """

    failure: int
    iterations: int
    rtol: float
    is_loose: bool
    flops: float = 0.0


def _has_single_precision(ksp: PETSc.KSP) -> bool:
    """PETSc has no getter for it, and the option may be gone by a later solve."""
    if (is_single := ksp.getAttr("snes_aa single")) is None:
        name = f"{ksp.getOptionsPrefix() or ''}pc_precision"
        is_single = PETSc.Options().getString(name, "").lower() == "single"
        ksp.setAttr("snes_aa single", is_single)
    return is_single


class LinearSystem:
    def __init__(self, snes: PETSc.SNES, space: VecSpace, tally: Tally, domain: Domain) -> None:
        self.snes, self.space, self.tally, self.domain = snes, space, tally, domain
        self.ksp, self.last_reason = snes.getKSP(), 0
        self._rows: PETSc.IS | None = None
        self._look()

    def _look(self) -> None:
        """The user may have given the SNES other matrices, or the KSP another type."""
        operator, preconditioner = self.matrices = self.snes.getJacobian()[:2]
        distinct = (operator,) if operator == preconditioner else self.matrices
        self.stored = [m for m in distinct if m and m.getType() not in UNASSEMBLED]
        self.pc_type = self.ksp.getPC().getType()
        self.is_factored = self.pc_type in FACTORS
        is_exact = self.is_factored and len(distinct) == 1
        self.is_preonly = self.ksp.getType() in ("preonly", "none")
        self.is_direct = is_exact or self.is_preonly
        self._is_single = self.is_factored and self.is_preonly and _has_single_precision(self.ksp)
        self.is_unassembled = not (self.is_direct or operator in self.stored)

    def assemble(self, x: PETSc.Vec) -> int:
        self.tally.operators += 1
        if self.snes.getJacobian()[:2] != self.matrices:
            self._look()
        snes, flag = self.snes, self.tally.members.jacobian_domain_error
        has_raised = self.domain.is_left_by(lambda: snes.computeJacobian(x, *self.matrices), x)
        left_domain, flag.value = flag.value or has_raised, False
        return Reason.DIVERGED_JACOBIAN_DOMAIN if self.space.any(left_domain) else 0

    def use(self, matrices: Sequence[PETSc.Mat], rows: PETSc.IS | None = None) -> None:
        """Give the KSP its operators. They may have only some ``rows``, and so many columns."""
        pc, self._rows = self.ksp.getPC(), rows
        if self.is_factored and capi.has_operators(pc) and pc.getOperators()[1] != matrices[1]:
            factors.free(pc, matrices)
        self.ksp.setOperators(*matrices)

    def solve(self, rhs: PETSc.Vec, out: np.ndarray, rtol: float = 0.0) -> Solved:
        """Fill ``out`` with −A⁻¹ rhs, for the operators that the KSP has been given."""
        try:
            solved = self._solve(rhs, rtol)
        except PETSc.Error as error:
            # CHOLMOD raises where other factorisations set a reason. On one rank, all agree.
            is_pivot = error.ierr in ZERO_PIVOT and self.space.comm.size == 1
            if not is_pivot or capi.raises_if_not_converged(self.ksp):
                if not (self.tally.may_set_back and error.ierr in (*ZERO_PIVOT, *NOT_CONVERGED)):
                    raise
                capi.unlock(rhs)
                factors.clear_failure(self.ksp.getPC())
                raise Setback(error) from None
            capi.unlock(rhs)
            factors.clear_failure(self.ksp.getPC())
            self.tally.add_linear_failure()
            return Solved(Reason.DIVERGED_LINEAR_SOLVE, 0, self.ksp.rtol, False)
        solution = self.space.scratch("solution")
        if solved.failure and self.domain.is_lenient:
            # Optional work can do without, and must not rest on a solve that has failed.
            return solved
        # A zero from a failed solve would pass for convergence.
        if solved.failure and (
            self.tally.add_linear_failure() or not 0 < solution.norm() < math.inf
        ):
            return solved
        np.negative(self.space.view(solution), out=out)
        return solved._replace(failure=0) if solved.failure else solved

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
        return rtol if self._may_loosen(rtol) else self.ksp.rtol

    def free_factors(self) -> None:
        if self.is_factored:
            factors.free(self.ksp.getPC())

    def _may_loosen(self, rtol: float) -> bool:
        return bool(rtol) and rtol > self.ksp.rtol and not self.is_direct

    def _solve(self, rhs: PETSc.Vec, rtol: float) -> Solved:
        ksp, usual, solution = self.ksp, self.ksp.rtol, self.space.scratch("solution")
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        solution.zeroEntries()
        if is_loose := self._may_loosen(rtol):
            ksp.rtol = rtol
        # That error is for the user's own iteration to raise, and would leave the KSP unusable.
        is_spared = self.tally.may_set_back or self.domain.is_lenient
        if is_spared := is_spared and capi.raises_if_not_converged(ksp):
            capi.call("KSPSetErrorIfNotConverged", ksp, 0)
        flops = PETSc.Log.getFlops()
        try:
            with traps.theirs():
                self._call_ksp(rhs, solution)
        finally:
            if is_spared:
                capi.call("KSPSetErrorIfNotConverged", ksp, 1)
            if is_loose:
                ksp.rtol = usual
        self.tally.add_linear_iterations(iterations := ksp.getIterationNumber())
        reason = self.last_reason = ksp.getConvergedReason()
        if reason == PC_FAILED:
            factors.clear_failure(ksp.getPC())
        failure = Reason.DIVERGED_LINEAR_SOLVE if reason < 0 else 0
        return Solved(
            failure, iterations, rtol if is_loose else usual, is_loose, PETSc.Log.getFlops() - flops
        )

    def _call_ksp(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        if self._is_single:
            # Single precision has too small a range for the user's units.
            length, scaled = rhs.norm() or 1.0, self.space.scratch("scaled")
            scaled.axpby(1 / length, 0.0, rhs)
            self._call_on_rows(scaled, solution)
            return solution.scale(length)
        self._call_on_rows(rhs, solution)

    def _call_on_rows(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        if not (rows := self._rows):
            return self.ksp.solve(rhs, solution)
        places = rows.getIndices() - rhs.getOwnershipRange()[0]
        short, short_rhs = self.ksp.getOperators()[0].createVecs()
        short_rhs.setArray(rhs.array_r[places])
        self.ksp.solve(short_rhs, short)
        solution.array[places] = short.array_r
        for vec in (short, short_rhs):
            vec.destroy()
