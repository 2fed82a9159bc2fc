"""The three Firedrake models' Picard maps, on arrays, with direct linear solves."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_models import cavity as cavity_model
from firedrake_models import helmholtz as helmholtz_model
from firedrake_models import plaplace as plaplace_model

from .common import FixedPoint


def picard_map(problem: fd.NonlinearVariationalProblem, factor: str, package: str) -> FixedPoint:
    parameters: dict[str, Any] = {"pc_type": factor, "pc_factor_mat_solver_type": package}
    if package == "petsc":
        parameters["pc_factor_mat_ordering_type"] = "nd"
    parameters |= {"snes_type": "ksponly", "ksp_type": "preonly", "mat_type": "aij"}
    solver = fd.NonlinearVariationalSolver(
        problem, solver_parameters=parameters, pre_apply_bcs=False
    )

    def g(x: np.ndarray) -> np.ndarray:
        with problem.u.dat.vec_wo as u:
            u.array[:] = x
        try:
            solver.solve()
        except (fd.ConvergenceError, PETSc.Error):
            return np.full_like(x, np.nan)
        with problem.u.dat.vec_ro as u:
            return u.array_r.copy()

    with problem.u.dat.vec_ro as u:
        return g, u.array_r.copy()


def plaplace(n: int, p: float) -> FixedPoint:
    # CHOLMOD is the faster, but prints a warning at each of the wild iterates that p > 2 gives.
    package = "cholmod" if p < 2 else "petsc"
    return picard_map(plaplace_model.problem(n, p, comm=MPI.COMM_SELF), "cholesky", package)


def helmholtz(n: int, k0: float) -> FixedPoint:
    return picard_map(helmholtz_model.problem(n, k0, comm=MPI.COMM_SELF), "lu", "petsc")


def cavity(n: int, re: float) -> FixedPoint:
    """The velocity alone, with a penalty for the pressure, since the peers know only the 2-norm."""
    z = cavity_model.scott_vogelius(cavity_model.graded_split_cube(n, MPI.COMM_SELF))
    V = z.function_space().sub(0).collapse()
    u, v = fd.Function(V), fd.TestFunction(V)

    def oseen(w: Any) -> Any:
        stokes = fd.inner(fd.grad(w), fd.grad(v)) / fd.Constant(re) + 100 * fd.div(w) * fd.div(v)
        return (stokes + fd.inner(fd.dot(fd.grad(w), u), v)) * fd.dx

    problem = fd.NonlinearVariationalProblem(
        oseen(u), u, cavity_model.lid_and_walls(V), J=oseen(fd.TrialFunction(V))
    )
    return picard_map(problem, "lu", "mumps")
