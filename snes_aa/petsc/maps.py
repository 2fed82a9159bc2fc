"""Where the residual w = g(x) − x comes from, once F(x) is in the SNES's function vector."""

import math
import sys
from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from ..errors import SetupError, original_error
from ..method.feasible import Box
from ..options import Settings
from ..reasons import Reason
from . import bounds, capi
from .domain import Domain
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

    def __init__(
        self, snes: PETSc.SNES, space: VecSpace, members: Members, box: Box | None, domain: Domain
    ) -> None:
        self.snes, self.space, self.members, self.box = snes, space, members, box
        self.domain = domain
        self.function: PETSc.Vec = snes.getFunction()[0]
        self.linear_iterations = 0

    @abstractmethod
    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        """Fill ``w``. Return 0, or the reason for failure. The caller looks for NaN in ``w``."""

    def free_function(self, x: PETSc.Vec) -> np.ndarray:
        """F, with zero wherever it only presses x against a bound."""
        function = self.space.view(self.function)
        if not self.box:
            return function
        return np.where(
            bounds.is_active(self.box, self.space.view(x), function), 0 * function, function
        )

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

    def __init__(
        self, snes: PETSc.SNES, space: VecSpace, members: Members, box: Box | None, domain: Domain
    ) -> None:
        super().__init__(snes, space, members, box, domain)
        self.solution = space.template.duplicate()
        self.restriction = bounds.Restriction()
        self.failures = members.linear_failures.value = 0

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        if failure := self.build_operator(x):
            return failure
        operators = self.snes.getJacobian()[:2]
        if not self.box:
            self.snes.getKSP().setOperators(*operators)
            return self.solve(self.function, w)
        active = bounds.is_active(self.box, self.space.view(x), self.space.view(self.function))
        rows = active[:: self.space.reals_per_entry]
        self.snes.getKSP().setOperators(*self.restriction.of(operators, rows))
        self.space.write(free := self.function.duplicate(), self.free_function(x))
        failure = self.solve(free, w)
        w[active] = 0
        return failure

    def build_operator(self, x: PETSc.Vec) -> int:
        operators = self.snes.getJacobian()[:2]
        has_raised = self.domain.is_left_by(lambda: self.snes.computeJacobian(x, *operators), x)
        flag = self.members.jacobian_domain_error
        left_domain, flag.value = flag.value or has_raised, False
        return Reason.DIVERGED_JACOBIAN_DOMAIN if self.space.any(left_domain) else 0

    def solve(self, function: PETSc.Vec, w: np.ndarray) -> int:
        ksp = self.snes.getKSP()
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        self.solution.zeroEntries()
        try:
            ksp.solve(function, self.solution)
        except PETSc.Error as error:
            # CHOLMOD raises where other factorisations set a reason. On one rank, all agree.
            is_pivot = error.ierr in ZERO_PIVOT and self.space.comm.size == 1
            if not is_pivot or capi.raises_if_not_converged(ksp):
                raise
            capi.unlock(function)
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

    def __init__(
        self, snes: PETSc.SNES, space: VecSpace, members: Members, box: Box | None, domain: Domain
    ) -> None:
        super().__init__(snes, space, members, box, domain)
        self.image = space.template.duplicate()
        self.npc = snes.getNPC()
        # Or its count of evaluations runs on from solve to solve, until it hits the limit.
        self.npc.setResetCounters(True)
        if box:
            bounds.hand_to_npc(self.npc, box, space)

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
            if self.domain.covers(error):
                return Reason.DIVERGED_FUNCTION_DOMAIN
            raise
        function.copy(self.function)
        self.linear_iterations += self.npc.getLinearSolveIterations()
        reason = self.npc.getConvergedReason()
        if reason < 0 and reason != Reason.DIVERGED_MAX_IT:
            return Reason.DIVERGED_INNER
        np.subtract(self.space.view(self.image), self.space.view(x), out=w)
        return 0


MAPS: dict[str, type[Map]] = {"function": FunctionMap, "ksp": KSPMap, "npc": NPCMap}
