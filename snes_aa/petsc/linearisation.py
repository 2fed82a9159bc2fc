"""Newton's step, and the derivative of x by a parameter, from a SNES's Jacobian and KSP."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .domain import Domain
from .maps import KSPMap
from .members import Members
from .operators import Operator
from .vectors import VecSpace

# Newton's steps on the way to a target need no more of an iterative linear solver.
LINEAR_RTOL = 1e-2
# An operator is no Jacobian if moving along its tangent leaves this share of the change in F.
MISFIT = 0.1

# Sets the parameter, and returns x with whatever boundary values F takes for granted.
Pose = Callable[[float, np.ndarray], np.ndarray]


class Linearisation:
    """Between the parameter's two ``ends``. Arrays are laid out as in ``space``.

    Unless it is known that the operator ``is_jacobian``, each derivative is checked against F.

    Attributes
    ----------
    function_norm
        ‖F‖ where the last step began.
    """

    def __init__(
        self,
        operator: Operator,
        space: VecSpace,
        pose: Pose,
        ends: tuple[float, float],
        domain: Domain,
        is_jacobian: bool = True,
    ) -> None:
        self.snes, self.space, self.context = operator.snes, space, operator.context
        self.map = KSPMap(self.snes, space, Members(self.snes), None, domain)
        self.map.use(Operator(operator.name, self.snes))
        self.function_norm = math.nan
        self._pose, self._ends, self._domain, self._is_jacobian = pose, ends, domain, is_jacobian
        # Finite differences of F take their base from the SNES's own vector.
        self._x = self.snes.getSolution() or space.template.duplicate()

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        self._parameter, self._base = parameter, self._pose(parameter, x)
        with self.context():
            self._evaluate(self._base, self.map.function)
            self.function_norm, w = self.map.function.norm(), self.space.empty()
            self._has_failed = not math.isfinite(self.function_norm) or self._fails_loosely(
                lambda: self.map.evaluate(self._x, w)
            )
        return np.full_like(x, math.nan) if self._has_failed else w + (self._base - x)

    def sensitivity(self) -> np.ndarray:
        (start, target), base, parameter = self._ends, self._base, self._parameter
        size = self.space.epsilon**0.5 * 16 * max(abs(parameter), abs(target - start) / 1000)
        # Toward the middle, since the parameter may mean nothing beyond an end.
        shift = math.copysign(size, (start + target) / 2 - parameter)
        moved, rate = self._pose(parameter + shift, base), self.space.empty()
        with self.context():
            change = self._change_at(moved)
            self._pose(parameter, base)
            self._evaluate(base, self.map.function)
            has_failed = self._has_failed or not math.isfinite(change.norm())
            if has_failed or self._fails_loosely(lambda: self.map.solve_again(change, rate)):
                return np.full_like(base, math.nan)
            rate += moved - base
            if not self._is_jacobian:
                rest = self._change_at(self._pose(parameter + shift, base + rate))
                if not rest.norm() <= MISFIT * change.norm():
                    return np.full_like(base, math.nan)
        return rate / shift

    def _change_at(self, x: np.ndarray) -> PETSc.Vec:
        """F there, less F where the step began."""
        # Firedrake's F lands in the SNES's function vector, whichever vector is asked for.
        before, change = self.map.function.copy(), self.map.function.duplicate()
        self._evaluate(x, change)
        change.axpy(-1, before)
        return change

    def _evaluate(self, x: np.ndarray, function: PETSc.Vec) -> None:
        self.space.write(self._x, x)
        if self._domain.is_left_by(lambda: self.snes.computeFunction(self._x, function), self._x):
            function.array_w[:] = math.inf

    def _fails_loosely(self, solve: Callable[[], int]) -> bool:
        ksp = self.snes.getKSP()
        usual, ksp.rtol = ksp.rtol, max(ksp.rtol, LINEAR_RTOL)
        try:
            return bool(solve())
        finally:
            ksp.rtol = usual
