"""Where the residual w = g(x) − x comes from, once F(x) is in the SNES's function vector."""

import math
import sys
from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from ..errors import SetupError, original_error
from ..options import Settings
from ..reasons import Reason
from . import capi
from .members import Members
from .vectors import VecSpace

# PETSc's error codes for LU and for Cholesky.
ZERO_PIVOT = (71, 81)


def choose(snes: PETSc.SNES, settings: Settings) -> str:
    """The name of the map to use."""
    if settings.map == "auto":
        return "npc" if snes.hasNPC() else "ksp" if capi.has_jacobian(snes) else "function"
    if settings.map == "npc" and not snes.hasNPC():
        raise SetupError(
            f"{settings.flag('map')} npc needs an NPC: set -{settings.prefix}npc_snes_type"
        )
    if settings.map == "ksp" and not capi.has_jacobian(snes):
        raise SetupError(
            f"{settings.flag('map')} ksp needs an operator: set a Jacobian, "
            f"or -{settings.prefix}snes_mf"
        )
    return settings.map


class Map(ABC):
    """One solve's map.

    Attributes
    ----------
    is_function
        Whether w is just −F. It then costs nothing more, but can have any scale.
    """

    is_function = False

    def __init__(self, snes: PETSc.SNES, space: VecSpace, members: Members) -> None:
        self.snes, self.space, self.members = snes, space, members
        self.function: PETSc.Vec = snes.getFunction()[0]
        self.linear_iterations = 0

    @abstractmethod
    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        """Fill ``w``. Return 0, or the reason for failure. The caller looks for NaN in ``w``."""

    def row_scales(self) -> np.ndarray | None:
        """The size of each row of the operator that last turned F into w, if there is one."""
        return None

    def count_linear_iterations(self, iterations: int) -> None:
        self.linear_iterations += iterations
        self.members.linear_iterations.value += iterations


class FunctionMap(Map):
    """w = −F(x)."""

    is_function = True

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        np.negative(self.space.view(self.function), out=w)
        return 0


class KSPMap(Map):
    """w = −A(x)⁻¹ F(x), where A is whatever the SNES has as its Jacobian."""

    def __init__(self, snes: PETSc.SNES, space: VecSpace, members: Members) -> None:
        super().__init__(snes, space, members)
        self.solution = space.template.duplicate()
        self.failures = members.linear_failures.value = 0

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        return self.build_operator(x) or self.solve(w)

    def build_operator(self, x: PETSc.Vec) -> int:
        operator, preconditioner, _ = self.snes.getJacobian()
        self.snes.computeJacobian(x, operator, preconditioner)
        flag = self.members.jacobian_domain_error
        left_domain, flag.value = flag.value, False
        if self.space.any(left_domain):
            return Reason.DIVERGED_JACOBIAN_DOMAIN
        self.snes.getKSP().setOperators(operator, preconditioner)
        return 0

    def solve(self, w: np.ndarray) -> int:
        ksp = self.snes.getKSP()
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        self.solution.zeroEntries()
        try:
            ksp.solve(self.function, self.solution)
        except PETSc.Error as error:
            # CHOLMOD raises where other factorisations set a reason. On one rank, all agree.
            is_pivot = error.ierr in ZERO_PIVOT and self.space.comm.size == 1
            if not is_pivot or capi.raises_if_not_converged(ksp):
                raise
            capi.unlock(self.function)
            self._count_failure()
            return Reason.DIVERGED_LINEAR_SOLVE
        self.count_linear_iterations(ksp.getIterationNumber())
        # A zero from a failed solve would pass for convergence.
        if ksp.getConvergedReason() < 0 and (
            self._count_failure() or not 0 < self.solution.norm() < math.inf
        ):
            return Reason.DIVERGED_LINEAR_SOLVE
        np.negative(self.space.view(self.solution), out=w)
        return 0

    def row_scales(self) -> np.ndarray | None:
        matrices = (m for m in self.snes.getJacobian()[:2] if m.getType() != PETSc.Mat.Type.MFFD)
        if (matrix := next(matrices, None)) is None:
            return None
        image, sizes = self.solution.duplicate(), np.zeros(self.space.size)
        for probe in self.space.random(3):
            self.space.write(self.solution, probe)
            matrix.mult(self.solution, image)
            sizes = np.hypot(sizes, abs(self.space.view(image)))
        return sizes

    def _count_failure(self) -> bool:
        """Whether this one is more than the user allows."""
        self.failures = self.members.linear_failures.value = self.failures + 1
        return 0 <= self.snes.getMaxKSPFailures() <= self.failures


class NPCMap(Map):
    """w = NPC(x) − x, on whichever side the NPC was put."""

    def __init__(self, snes: PETSc.SNES, space: VecSpace, members: Members) -> None:
        super().__init__(snes, space, members)
        self.image = space.template.duplicate()
        self.npc = snes.getNPC()
        # Or its count of evaluations runs on from solve to solve, until it hits the limit.
        self.npc.setResetCounters(True)

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        x.copy(self.image)
        # In Firedrake the NPC's evaluations of F land in our function vector.
        function = self.function.copy()
        try:
            self.npc.solve(self.snes.getRhs() or None, self.image)
        except Exception as error:
            capi.unlock(self.image)
            capi.unlock(self.npc.getFunction()[0])
            firedrake = sys.modules.get("firedrake")
            if firedrake and isinstance(original_error(error), firedrake.ConvergenceError):
                return Reason.DIVERGED_INNER
            raise
        function.copy(self.function)
        self.linear_iterations += self.npc.getLinearSolveIterations()
        reason = self.npc.getConvergedReason()
        if reason < 0 and reason != Reason.DIVERGED_MAX_IT:
            return Reason.DIVERGED_INNER
        np.subtract(self.space.view(self.image), self.space.view(x), out=w)
        return 0


MAPS: dict[str, type[Map]] = {"function": FunctionMap, "ksp": KSPMap, "npc": NPCMap}
