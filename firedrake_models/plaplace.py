"""The regularised p-Laplace equation on (0, 2)², with u = 0 on the boundary:

    −div((ε² + |∇u|²/2)^((p−2)/2) ∇u) = π.

Picard's iteration lags the coefficient.
"""

import firedrake as fd
from firedrake import dx, grad, inner, pi
from mpi4py import MPI

from .meshes import REPEATABLE
from .solving import PLUGIN, Parameters, Result, run

SOLVER_PARAMETERS: Parameters = {
    **PLUGIN,
    "snes_aa_preset": "plain",
    "snes_aa_depth_policy": "psi",
    "snes_aa_depth": 8,
    "snes_atol": 1e-10,
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_it": 500,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
}


def build_mesh(n: int, comm: MPI.Comm = MPI.COMM_WORLD) -> fd.MeshGeometry:
    return fd.SquareMesh(n, n, 2.0, distribution_parameters=REPEATABLE, comm=comm)


def problem(
    n: int = 256,
    p: float = 1.06,
    eps: float = 1e-14,
    start: fd.Function | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.NonlinearVariationalProblem:
    """P1 elements on n × n squares. ``start`` is an earlier solution, whose mesh is then used."""
    mesh = start.function_space().mesh() if start else build_mesh(n, comm)
    V = fd.FunctionSpace(mesh, "CG", 1)
    x, y = fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V, name="u"), fd.TestFunction(V)
    u.interpolate(start or x * y * (x - 1) * (y - 1) * (x - 2) * (y - 2))

    a = (fd.Constant(eps) ** 2 + inner(grad(u), grad(u)) / 2) ** ((fd.Constant(p) - 2) / 2)
    residual = (a * inner(grad(u), grad(v)) - pi * v) * dx(degree=1)
    picard = a * inner(grad(fd.TrialFunction(V)), grad(v)) * dx(degree=1)
    return fd.NonlinearVariationalProblem(
        residual, u, fd.DirichletBC(V, 0, "on_boundary"), J=picard
    )


def solve(
    n: int = 256,
    p: float = 1.06,
    eps: float = 1e-14,
    parameters: Parameters | None = None,
    start: fd.Function | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Solve, with ``parameters`` overriding `SOLVER_PARAMETERS`. Adds ``u_max`` to the summary."""
    factor = {"pc_factor_mat_solver_type": "cholmod" if comm.size == 1 else "mumps"}
    result = run(problem(n, p, eps, start, comm), SOLVER_PARAMETERS | factor, parameters)
    with result.solution.dat.vec_ro as u:
        result.summary["u_max"] = u.max()[1]
    return result
