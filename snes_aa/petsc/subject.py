"""A SNES as the subject of a diagnosis."""

import math
from contextlib import suppress

import numpy as np
from petsc4py import PETSc

from ..core.point import Point
from .compat import capi
from .evaluation import Evaluator
from .linear.operators import KSPOperator
from .workspace import Workspace

# KSP_DIVERGED_ITS, whose name in petsc4py has changed, and a tenth of PETSc's own limit.
DIVERGED_ITS, FEW_ITERATIONS = -3, 1000


class SNESSubject:
    def __init__(self, evaluator: Evaluator, work: Workspace) -> None:
        self._evaluator, self._work, self._space = evaluator, work, evaluator.space

    def function(self, x: np.ndarray) -> np.ndarray:
        self._evaluator.function(Point(x, x))
        return self._space.view(self._evaluator.function_vector).copy()

    def place(self, field: int, entry: int | None) -> str:
        firedrake, snes = self._work.firedrake, self._evaluator.snes
        if entry is not None:
            entry //= self._space.reals_per_entry
        words = firedrake.coordinates(snes, entry) if firedrake else ""
        return words or f"at entry {(entry or 0) + self._evaluator.x.getOwnershipRange()[0]}"

    def undefined_term(self, x: np.ndarray, in_operator: bool) -> str:
        if not (firedrake := self._work.firedrake):
            return ""
        self.function(x)
        return firedrake.undefined_term(self._evaluator.snes, in_operator)


class SNESLinear:
    def __init__(self, evaluator: Evaluator, operator: KSPOperator) -> None:
        self._evaluator, self._operator, self._space = evaluator, operator, evaluator.space
        operator.hold(None)
        self._built_at: np.ndarray | None = None

    def set_up(self, x: np.ndarray, shift: np.ndarray | None = None) -> bool:
        self._evaluator.function(point := Point(x, x))
        is_same = shift is None and self._built_at is x and self._operator.is_built
        self._built_at = x if shift is None else None
        return (is_same and not self._operator.is_unassembled) or not self._operator.setup(
            point, shift=shift
        )

    @property
    def is_direct(self) -> bool:
        return self._operator.system.is_factored

    def is_cut_short(self) -> bool:
        system = self._operator.system
        return system.last_reason == DIVERGED_ITS and system.ksp.max_it < FEW_ITERATIONS

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._operator.apply(vector)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        out = np.full_like(rhs, math.nan)
        with suppress(PETSc.Error):
            if math.isfinite(self._space.norm(rhs)) and not self._operator.solve(rhs, out).failure:
                return out
        capi.unlock(self._space.scratch("rhs"))
        return np.full_like(rhs, math.nan)

    def description(self) -> str:
        system = self._operator.system
        names = {
            value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
        }
        ending = names.get(system.last_reason, system.last_reason)
        solver = f"{system.ksp.getType()} with {system.ksp.getPC().getType()}"
        return f"{solver} ends with {ending} after {system.ksp.getIterationNumber()} iterations"

    def has_nullspace(self) -> bool:
        return bool(self._operator.system.matrices[0].getNullSpace())
