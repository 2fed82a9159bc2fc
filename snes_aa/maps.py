"""Where the residual w = g(x) − x comes from."""

import math
from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from . import callbacks, capi, reasons
from .errors import SetupError
from .options import Settings
from .space import Space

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
    sets_function
        Whether an evaluation leaves F(x) in the SNES's function vector.
    has_units_of_x
        Whether ‖w‖ can be compared with ‖x‖. F can have any scale.
    """

    sets_function = True
    has_units_of_x = True

    def __init__(self, snes: PETSc.SNES, space: Space) -> None:
        self.snes, self.space = snes, space
        self.function: PETSc.Vec = snes.getFunction()[0]
        self.linear_iterations = 0

    @abstractmethod
    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        """Fill ``w``. Return 0, or the reason for failure. The caller looks for NaN in ``w``."""

    def function_norm(self, x: PETSc.Vec) -> float:
        """‖F(x)‖₂ at the x last evaluated."""
        if not self.sets_function:
            self.snes.computeFunction(x, self.function)
        return self.function.norm()

    def why_not_finite(self) -> int:
        left_domain = self.space.any(capi.function_domain_error(self.snes))
        return reasons.FUNCTION_DOMAIN if left_domain else reasons.NOT_FINITE

    def count_linear_iterations(self, iterations: int) -> None:
        self.linear_iterations += iterations
        capi.add_linear_iterations(self.snes, iterations)


class FunctionMap(Map):
    """w = −F(x)."""

    has_units_of_x = False

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        self.snes.computeFunction(x, self.function)
        np.negative(self.space.view(self.function), out=w)
        return 0


class KSPMap(Map):
    """w = −A(x)⁻¹ F(x), where A is whatever the SNES has as its Jacobian."""

    def __init__(self, snes: PETSc.SNES, space: Space) -> None:
        super().__init__(snes, space)
        self.solution = space.template.duplicate()
        self.failures = 0

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        snes, ksp = self.snes, self.snes.getKSP()
        snes.computeFunction(x, self.function)
        if not math.isfinite(self.function.norm()):
            return self.why_not_finite()
        operator, preconditioner, _ = snes.getJacobian()
        snes.computeJacobian(x, operator, preconditioner)
        if self.space.any(capi.jacobian_domain_error(snes)):
            return reasons.JACOBIAN_DOMAIN
        ksp.setOperators(operator, preconditioner)
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        self.solution.zeroEntries()
        try:
            ksp.solve(self.function, self.solution)
        except PETSc.Error as error:
            # CHOLMOD raises where other factorisations set a reason. On one rank, all agree.
            if error.ierr not in ZERO_PIVOT or self.space.comm.size > 1:
                raise
            capi.unlock(self.function)
            return reasons.LINEAR_SOLVE
        self.count_linear_iterations(ksp.getIterationNumber())
        if ksp.getConvergedReason() < 0:
            self.failures += 1
            allowed = snes.getMaxKSPFailures()
            # A zero from a failed solve would pass for convergence.
            if 0 <= allowed <= self.failures or not 0 < self.solution.norm() < math.inf:
                return reasons.LINEAR_SOLVE
        np.negative(self.space.view(self.solution), out=w)
        return 0


class NPCMap(Map):
    """w = NPC(x) − x, on whichever side the NPC was put."""

    sets_function = False

    def __init__(self, snes: PETSc.SNES, space: Space) -> None:
        super().__init__(snes, space)
        self.image = space.template.duplicate()
        self.npc = snes.getNPC()
        # Or its count of evaluations runs on from solve to solve, until it hits the limit.
        self.npc.setResetCounters(True)

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        x.copy(self.image)
        try:
            self.npc.solve(self.snes.getRhs() or None, self.image)
        except Exception as error:
            capi.unlock(self.image)
            capi.unlock(self.npc.getFunction()[0])
            if callbacks.is_convergence_error(error):
                return reasons.INNER
            raise
        self.linear_iterations += self.npc.getLinearSolveIterations()
        reason = self.npc.getConvergedReason()
        if reason < 0 and reason != reasons.MAX_IT:
            return reasons.INNER
        np.subtract(self.space.view(self.image), self.space.view(x), out=w)
        return 0


MAPS: dict[str, type[Map]] = {"function": FunctionMap, "ksp": KSPMap, "npc": NPCMap}
