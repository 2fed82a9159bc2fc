"""A user's solver with its unknown, for those who drive it from outside."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from ..errors import SetupError


class UsersSolver(Protocol):
    snes: PETSc.SNES
    # Whether `newton` is sure to give the derivative of F.
    derives_jacobian: bool

    def read(self) -> np.ndarray:
        """A copy of this rank's entries of the unknown."""

    def write(self, values: np.ndarray) -> None: ...

    def solve(self) -> None:
        """Divergence is not an exception."""

    def with_boundary_values(self, values: np.ndarray) -> np.ndarray:
        """Those that the solver sets beforehand, and leaves out of F."""

    def untaped(self) -> AbstractContextManager[Any]:
        """For work that is no part of what pyadjoint differentiates."""

    def tape_solution(self) -> None:
        """Let pyadjoint, if it is annotating, see the solution as that of one solve."""

    def context(self) -> AbstractContextManager[Any]:
        """What its SNES must be used inside."""

    def newton(self) -> tuple[PETSc.SNES, Callable[[], AbstractContextManager[Any]]]:
        """The SNES with the best Jacobian to be had, and the context in which to use it."""


class UsersSNES:
    derives_jacobian = False

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.snes, self.x = snes, x

    def read(self) -> np.ndarray:
        return self.x.array_r.copy()

    def write(self, values: np.ndarray) -> None:
        self.x.setArray(values)

    def solve(self) -> None:
        self.snes.solve(None, self.x)

    def with_boundary_values(self, values: np.ndarray) -> np.ndarray:
        return values

    def untaped(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def tape_solution(self) -> None:
        pass

    def context(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def newton(self) -> tuple[PETSc.SNES, Callable[[], AbstractContextManager[Any]]]:
        return self.snes, nullcontext


def host_of(solver: Any, solution: PETSc.Vec | None) -> UsersSolver:
    if isinstance(solver, PETSc.SNES):
        if not isinstance(solution, PETSc.Vec):
            raise SetupError("with a SNES, solution must be the Vec that holds the first guess")
        return UsersSNES(solver, solution)
    firedrake = sys.modules.get("firedrake")
    if not (firedrake and isinstance(solver, firedrake.NonlinearVariationalSolver)):
        raise SetupError(
            "solver must be a SNES or a Firedrake NonlinearVariationalSolver, "
            f"not this {type(solver).__name__}"
        )
    if solution is not None:
        raise SetupError("solution is only for a SNES: a Firedrake solver has its own unknown")
    from ..firedrake import UsersFiredrakeSolver

    return UsersFiredrakeSolver(solver)
