"""A Firedrake solver with its unknown, for those who drive it from outside."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc
from pyadjoint import annotate_tape, stop_annotating

from .operators import has_newtons_jacobian, newton_solver
from .problem import context_of, problem_of, solver_arguments


class UsersFiredrakeSolver:
    """Arrays are laid out as the SNES's vectors are."""

    derives_jacobian = True

    def __init__(self, solver: fd.NonlinearVariationalSolver) -> None:
        self.solver, self.snes = solver, solver.snes
        with context_of(solver)():
            self._problem = problem_of(self.snes)
            self._sets_values = solver_arguments(self.snes)["pre_apply_bcs"]
        if self._problem.restrict:
            self._problem.u_restrict.assign(self._problem.u)

    def read(self) -> np.ndarray:
        with self._problem.u_restrict.dat.vec_ro as vec:
            return vec.array_r.copy()

    def write(self, values: np.ndarray) -> None:
        problem = self._problem
        with problem.u_restrict.dat.vec_wo as vec:
            vec.setArray(values)
        if self._sets_values or problem.restrict:
            for condition in problem.dirichlet_bcs():
                condition.apply(problem.u_restrict)
        if problem.restrict:
            problem.u.assign(problem.u_restrict)

    def solve(self) -> None:
        with suppress(fd.ConvergenceError):
            self.solver.solve()

    def with_boundary_values(self, values: np.ndarray) -> np.ndarray:
        self.write(values)
        return self.read()

    def untaped(self) -> AbstractContextManager[Any]:
        return stop_annotating()

    def tape_solution(self) -> None:
        if annotate_tape():
            # The tape's solve then begins where the path has led, and so keeps to its branch.
            self._problem.u.create_block_variable()
            self.solve()

    def context(self) -> AbstractContextManager[Any]:
        return context_of(self.solver)()

    def newton(self) -> tuple[PETSc.SNES, Callable[[], AbstractContextManager[Any]]]:
        with context_of(self.solver)():
            solver = self.solver if has_newtons_jacobian(self.snes) else newton_solver(self.snes)
        return solver.snes, context_of(solver)
