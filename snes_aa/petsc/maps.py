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
from .operators import Operator
from .vectors import VecSpace

# PETSc's error codes for LU and for Cholesky.
ZERO_PIVOT = (71, 81)


def choose(snes: PETSc.SNES, settings: Settings) -> str:
    """The name of the map to use."""
    name = settings.map
    if name == "auto":
        name = "npc" if snes.hasNPC() else "ksp" if capi.has_jacobian(snes) else "function"
    for option, idle in (("operator", "given"), ("lag", "off"), ("homotopy", False)):
        if name != "ksp" and (value := getattr(settings, option)) != idle:
            raise SetupError(
                f"{settings.flag(option)} {str(value).lower()} needs the ksp map, and so a "
                f"Jacobian and no NPC, but the map is {name}"
            )
    if settings.map == "npc" and not snes.hasNPC():
        raise SetupError(
            f"{settings.flag('map')} npc needs an NPC: set -{settings.prefix}npc_snes_type"
        )
    if settings.map == "ksp" and not capi.has_jacobian(snes):
        raise SetupError(
            f"{settings.flag('map')} ksp needs an operator: set a Jacobian, "
            f"or -{settings.prefix}snes_mf"
        )
    return name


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
        self.linear_iterations = self.operators_built = 0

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
    """w = −A(x)⁻¹ F(x), where A is the SNES's Jacobian unless another operator is put to `use`.

    Attributes
    ----------
    lags, is_frozen, builds_whole
        Whether operators are kept at all, whether the next evaluation uses the one that there is,
        and whether a new one must have a new preconditioner too.
    rtol
        The tolerance of the linear solves, where it is looser than the user's.
    has_built, is_loose, work
        Of the last evaluation: whether it built an operator, whether ``rtol`` was in force, and
        what its linear solve cost in evaluations of F.
    """

    def __init__(
        self, snes: PETSc.SNES, space: VecSpace, members: Members, box: Box | None, domain: Domain
    ) -> None:
        super().__init__(snes, space, members, box, domain)
        self.solution = space.template.duplicate()
        self.restriction = bounds.Restriction()
        self.failures = members.linear_failures.value = 0
        self.operator = Operator("the given operator", snes)
        self.lags = self.is_frozen = self.builds_whole = self.has_built = self.is_loose = False
        self.rtol = self.work = 0.0

    def use(self, operator: Operator) -> None:
        if operator.snes != self.operator.snes:
            self.operator.release()
        self.operator = operator

    def evaluate(self, x: PETSc.Vec, w: np.ndarray) -> int:
        operator = self.operator
        self.has_built = not (self.is_frozen and operator.is_built) or operator.is_unassembled
        self.is_loose = False
        with operator.context():
            if self.has_built and (failure := self._build(x)):
                return failure
            ksp = operator.snes.getKSP()
            if not self.box:
                ksp.setOperators(*operator.matrices)
                return self._solve(ksp, self.function, w)
            active = bounds.is_active(self.box, self.space.view(x), self.space.view(self.function))
            rows = active[:: self.space.reals_per_entry]
            ksp.setOperators(*self.restriction.of(operator.matrices, rows, self.has_built))
            self.space.write(free := self.function.duplicate(), self.free_function(x))
            failure = self._solve(ksp, free, w)
        w[active] = 0
        return failure

    def solve_again(self, function: PETSc.Vec, w: np.ndarray) -> int:
        """With the operator of the last evaluation, and another right-hand side."""
        with self.operator.context():
            return self._solve(self.operator.snes.getKSP(), function, w)

    def times(self, values: np.ndarray) -> np.ndarray:
        """The operator times an array."""
        self.space.write(self.solution, values)
        self.operator.matrices[0].mult(self.solution, image := self.solution.duplicate())
        return self.space.view(image).copy()

    def row_scales(self) -> np.ndarray | None:
        matrices = (m for m in self.operator.matrices if m.getType() != PETSc.Mat.Type.MFFD)
        if (matrix := next(matrices, None)) is None or (self.lags and not self.operator.is_built):
            return None
        image, sizes = self.solution.duplicate(), np.zeros(self.space.size)
        for probe in self.space.random(3):
            self.space.write(self.solution, probe)
            matrix.mult(self.solution, image)
            sizes += abs(self.space.view(image))
        return sizes

    def _build(self, x: PETSc.Vec) -> int:
        operator, snes = self.operator, self.operator.snes
        self.operators_built += 1
        has_raised = self.domain.is_left_by(lambda: snes.computeJacobian(x, *operator.matrices), x)
        flag = self.members.jacobian_domain_error
        left_domain, flag.value = flag.value or has_raised, False
        if self.space.any(left_domain):
            operator.forget()
            return Reason.DIVERGED_JACOBIAN_DOMAIN
        if self.lags:
            operator.note_build(self.builds_whole or bool(self.box))
        return 0

    def _solve(self, ksp: PETSc.KSP, function: PETSc.Vec, w: np.ndarray) -> int:
        # A KSP with a nonzero guess must not start from a NaN that an earlier failure left.
        self.solution.zeroEntries()
        try:
            if self.lags:
                self._solve_lagged(ksp, function)
            else:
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

    def _solve_lagged(self, ksp: PETSc.KSP, function: PETSc.Vec) -> None:
        """The KSP is left as the user set it up."""
        operator, usual = self.operator, ksp.rtol
        self.is_loose = self.rtol > usual and not (operator.is_direct or self.snes.getUseEW())
        ksp.rtol = rtol = self.rtol if self.is_loose else usual
        try:
            if not (
                operator.wear.keeps_preconditioner and self._try_old_preconditioner(ksp, function)
            ):
                ksp.solve(function, self.solution)
        finally:
            ksp.rtol = usual
        self.work = operator.note_solve(ksp.getIterationNumber(), rtol)

    def _try_old_preconditioner(self, ksp: PETSc.KSP, function: PETSc.Vec) -> bool:
        """It can be useless, as when a smoother's eigenvalues have moved, so it is cut short."""
        usual = ksp.max_it
        ksp.max_it = min(usual, self.operator.iterations_allowed(ksp.rtol))
        ksp.getPC().setReusePreconditioner(True)
        try:
            ksp.solve(function, self.solution)
        finally:
            ksp.max_it = usual
            ksp.getPC().setReusePreconditioner(False)
        if ksp.getConvergedReason() > 0:
            return True
        self.count_linear_iterations(ksp.getIterationNumber())
        self.solution.zeroEntries()
        self.operator.drop_preconditioner()
        ksp.setOperators(*ksp.getOperators())
        return False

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
