"""Newton's step, and the derivative of x by a parameter, from a SNES's Jacobian and KSP."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...checks.differences import MISFIT
from ...errors import original_error
from ...methods.continuation.blend import RTOL
from ..compat import capi
from .system import LinearSystem

# Sets the parameter, and returns x with whatever boundary values F takes for granted.
SetUp = Callable[[float, np.ndarray], np.ndarray]


class Linearisation:
    """A `Family` between the parameter's two ``ends``. The system is used inside ``context``.

    Unless it is known that its operator ``is_jacobian``, each derivative is checked against F.
    The parameter times ``load`` is taken from F.
    """

    def __init__(
        self,
        system: LinearSystem,
        context: Callable[[], AbstractContextManager[Any]],
        set_up: SetUp,
        ends: tuple[float, float],
        is_jacobian: bool = True,
        load: PETSc.Vec | None = None,
    ) -> None:
        self._system, self._snes, self._space = system, system.snes, system.space
        self._context, self._pose, self._ends = context, set_up, ends
        self._is_jacobian, self.function_norm = is_jacobian, math.nan
        self._load, self._posed = load, math.nan
        self._function = self._snes.getFunction()[0]
        # Finite differences of F take their base from the SNES's own vector.
        self._x = self._snes.getSolution() or self._space.scratch("point")

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        self._parameter, self._base = parameter, self._set_up(parameter, x)
        with self._inside():
            self._evaluate(self._base, self._function)
            self.function_norm, w = self._function.norm(), self._space.empty()
            self._has_failed = bool(
                not math.isfinite(self.function_norm)
                or self._system.assemble(self._x)
                or self._solve(self._function, w)
            )
        return np.full_like(x, math.nan) if self._has_failed else w + (self._base - x)

    def sensitivity(self) -> np.ndarray:
        (start, target), base, parameter = self._ends, self._base, self._parameter
        size = self._space.epsilon**0.5 * 16 * max(abs(parameter), abs(target - start) / 1000)
        # Toward the middle, since the parameter may mean nothing beyond an end.
        shift = math.copysign(size, (start + target) / 2 - parameter)
        moved, rate = self._set_up(parameter + shift, base), self._space.empty()
        with self._inside():
            change = self._change_at(moved)
            self._set_up(parameter, base)
            self._evaluate(base, self._function)
            length = change.norm()
            if self._has_failed or not math.isfinite(length) or self._solve(change, rate):
                return np.full_like(base, math.nan)
            rate += moved - base
            if not self._is_jacobian:
                rest = self._change_at(self._set_up(parameter + shift, base + rate))
                if not rest.norm() <= MISFIT * length:
                    return np.full_like(base, math.nan)
        return rate / shift

    def release(self) -> None:
        self._system.free_factors()

    def _set_up(self, parameter: float, x: np.ndarray) -> np.ndarray:
        self._posed = parameter
        return self._pose(parameter, x)

    @contextmanager
    def _inside(self) -> Iterator[None]:
        """A callback that raises leaves PETSc's locks on its vectors, which would be for good."""
        locks = capi.read_locks(self._x)
        try:
            with self._context():
                yield
        except BaseException as error:
            capi.unlock(self._x, keep=locks)
            for vec in (self._function, self._space.scratch("rhs")):
                capi.unlock(vec)
            if (cause := original_error(error)) is error:
                raise
            raise cause from cause.__cause__

    def _solve(self, rhs: PETSc.Vec, out: np.ndarray) -> int:
        system = self._system
        system.tally.evaluations += 1
        system.use(system.matrices)
        return system.solve(rhs, out, RTOL).failure

    def _change_at(self, x: np.ndarray) -> PETSc.Vec:
        """F there, less F where the step began."""
        # Firedrake's F lands in the SNES's function vector, whichever vector is asked for.
        self._function.copy(before := self._space.scratch("solution"))
        self._evaluate(x, change := self._space.scratch("rhs"))
        change.axpy(-1, before)
        return change

    def _evaluate(self, x: np.ndarray, function: PETSc.Vec) -> None:
        self._space.write(self._x, x)
        domain = self._system.domain
        if domain.is_left_by(lambda: self._snes.computeFunction(self._x, function), self._x):
            function.array_w[:] = math.inf
        elif self._load:
            function.axpy(-self._posed, self._load)
