"""The nonlinear Helmholtz equation of a Kerr medium on (0, 10), lit from the left:

    u″ + k₀² (1 + ε|u|²) u = 0,    u′ + ik₀u = 2ik₀ at 0,    u′ − ik₀u = 0 at 10.

u is a pair of real fields. P1 elements with a lumped mass give second-order differences with ghost
points at the ends. Picard's iteration lags |u|².
"""

import firedrake as fd
import numpy as np
from firedrake import as_vector, ds, dx, grad, inner
from mpi4py import MPI
from ufl import Form
from ufl.core.expr import Expr

from .meshes import REPEATABLE
from .solving import PLUGIN, Parameters, Result, run, sample

LENGTH = 10.0
LEFT = 1

SOLVER_PARAMETERS: Parameters = {
    **PLUGIN,
    "snes_aa_preset": "plain",
    "snes_aa_depth": 10,
    "snes_aa_beta": 0.3,
    "snes_atol": 1e-8,
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_it": 1000,
    "ksp_type": "preonly",
    "pc_type": "lu",
}


def times_i(z: Expr) -> Expr:
    return as_vector([-z[1], z[0]])


def build_mesh(n: int, comm: MPI.Comm = MPI.COMM_WORLD) -> fd.MeshGeometry:
    return fd.IntervalMesh(n, LENGTH, distribution_parameters=REPEATABLE, comm=comm)


def problem(
    n: int = 1000,
    k0: float = 9.0,
    eps: float = 0.22,
    start: fd.Function | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.NonlinearVariationalProblem:
    """On n intervals. ``start`` is an earlier solution, whose mesh is then used."""
    mesh = start.function_space().mesh() if start else build_mesh(n, comm)
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
    (x,) = fd.SpatialCoordinate(mesh)
    k, kerr = fd.Constant(k0), fd.Constant(eps)
    u, v = fd.Function(V, name="u"), fd.TestFunction(V)
    u.interpolate(start or as_vector([fd.cos(k * x), fd.sin(k * x)]))

    def lagged(z: Expr) -> Form:
        return (
            inner(grad(z), grad(v)) * dx
            - k**2 * (1 + kerr * inner(u, u)) * inner(z, v) * dx(scheme="KMV", degree=1)
            - k * inner(times_i(z), v) * ds
        )

    incoming = 2 * k * inner(times_i(as_vector([1, 0])), v) * ds(LEFT)
    return fd.NonlinearVariationalProblem(lagged(u) + incoming, u, J=lagged(fd.TrialFunction(V)))


def solve(
    n: int = 1000,
    k0: float = 9.0,
    eps: float = 0.22,
    parameters: Parameters | None = None,
    start: fd.Function | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Solve, with ``parameters`` overriding `SOLVER_PARAMETERS`.

    Adds ``transmittance`` and ``reflectance`` to the summary.
    """
    result = run(problem(n, k0, eps, start, comm), SOLVER_PARAMETERS, parameters)
    left, right = sample(result.solution, np.array([[0.0], [LENGTH]])) @ [1, 1j]
    result.summary.update(transmittance=abs(right) ** 2, reflectance=abs(left - 1) ** 2)
    return result
