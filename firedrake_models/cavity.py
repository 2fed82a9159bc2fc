"""Steady flow in the unit cube, driven by the lid z = 1:

    −Δu / Re + (u·∇)u + ∇p = f,    div u = 0.

Scott–Vogelius elements (P3, discontinuous P2) make div u vanish pointwise, so the grad-div term
below changes no iterate: it is there for the linear solver. Picard's iteration lags the advecting
velocity.
"""

from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner
from mpi4py import MPI
from petsc4py import PETSc
from ufl import Form
from ufl.core.expr import Expr

from .meshes import LID, WALLS, graded_split_cube
from .oseen import GRAD_DIV, LINEAR_SOLVER, tighten_liftings
from .solving import PLUGIN, Parameters, Ramp, Result, run, sample

SOLVER_PARAMETERS: Parameters = {
    **PLUGIN,
    "snes_aa_preset": "plain",
    "snes_aa_depth_policy": "unbounded",
    "snes_aa_inner_product": "h10",
    "snes_aa_fields": "velocity",
    "snes_atol": 1e-8,
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_it": 500,
    **LINEAR_SOLVER,
    **{f"aa_newton_{name}": value for name, value in LINEAR_SOLVER.items()},
}
# Continuation starts each solve close to its answer, which is where Newton's method is at its best.
CONTINUATION_PARAMETERS: Parameters = SOLVER_PARAMETERS | {
    "snes_aa_depth_policy": "constant",
    "snes_aa_depth": 0,
    "snes_aa_lag": "off",
    "snes_max_it": 20,
    "ksp_rtol": 1e-2,
}
MAX_SOLVES = 200
FIELDS = ("velocity", "pressure")


def scott_vogelius(mesh: fd.MeshGeometry) -> fd.Function:
    """A zero velocity and pressure."""
    V = fd.VectorFunctionSpace(mesh, "CG", 3, name=FIELDS[0])
    Q = fd.FunctionSpace(mesh, "DG", 2, name=FIELDS[1])
    return fd.Function(V * Q, name="flow")


def build_mesh(n: int, comm: MPI.Comm = MPI.COMM_WORLD, mirrored: bool = False) -> fd.MeshGeometry:
    return graded_split_cube(n, comm, mirrored)


def lid_and_walls(V: fd.FunctionSpace, moving_edges: bool = False) -> list[fd.DirichletBC]:
    """Whichever comes last wins on the lid's edges."""
    bcs = [fd.DirichletBC(V, (1, 0, 0), LID), fd.DirichletBC(V, (0, 0, 0), WALLS)]
    return bcs[::-1] if moving_edges else bcs


def problem(
    z: fd.Function,
    viscosity: fd.Constant,
    bcs: Sequence[fd.DirichletBC],
    force: Expr | None = None,
    inertia: fd.Constant | None = None,
    skew: bool = False,
) -> fd.NonlinearVariationalProblem:
    """The residual for z = (u, p), with Oseen's operator. ``inertia`` scales the convection.

    The ``skew`` form differs only at iterates that miss div u = 0, as a lifted start does.
    """
    Z = z.function_space()
    advecting, _ = fd.split(z)
    if inertia is not None:
        advecting = inertia * advecting
    v, q = fd.TestFunctions(Z)
    weight = fd.Constant(GRAD_DIV)

    def oseen(u: Expr, p: Expr) -> Form:
        stokes = viscosity * inner(grad(u), grad(v)) - p * div(v) - div(u) * q
        convection = dot(grad(u), advecting)
        if skew:
            convection += div(advecting) * u / 2
        return (stokes + weight * div(u) * div(v)) * dx + inner(convection, v) * dx

    residual = oseen(*fd.split(z)) - (0 if force is None else inner(force, v) * dx)
    return fd.NonlinearVariationalProblem(residual, z, bcs, J=oseen(*fd.TrialFunctions(Z)))


def navier_stokes(
    z: fd.Function,
    re: float,
    bcs: Sequence[fd.DirichletBC],
    force: Expr | None = None,
    parameters: Parameters | None = None,
    continuation: float | None = None,
    monitor: Callable[[PETSc.SNES, int, float], None] | None = None,
    max_solves: int = MAX_SOLVES,
    skew: bool = False,
) -> Result:
    """Solve for z = (u, p), with u given on the whole boundary, and p of zero mean.

    ``continuation`` is a Reynolds number from which to follow the solution to ``re``, in at most
    ``max_solves`` solves.
    """
    Z, viscosity, inertia = z.function_space(), fd.Constant(1 / re), fd.Constant(1)
    u, p = z.subfunctions
    if continuation is None:
        flow, ramp = problem(z, viscosity, bcs, force, skew=skew), None
    else:
        # Scaling the convection, and not the viscosity, keeps p finite at Re = 0, and smooth.
        scaled = problem(
            z, viscosity, bcs, None if force is None else inertia * force, inertia, skew
        )
        flow = fd.NonlinearVariationalProblem(scaled.F, z, bcs)
        ramp = Ramp(lambda value: inertia.assign(value / re), continuation, re, max_solves)
        p *= continuation / re

    def prepare(snes: PETSc.SNES) -> None:
        tighten_liftings(flow, snes)
        snes.setMonitor(monitor)

    constants = fd.VectorSpaceBasis(constant=True, comm=Z.mesh().comm)
    result = run(
        flow,
        CONTINUATION_PARAMETERS if ramp else SOLVER_PARAMETERS,
        parameters,
        ramp=ramp,
        prepare=prepare,
        nullspace=fd.MixedVectorSpaceBasis(Z, [Z.sub(0), constants]),
        appctx={"mu": -(fd.Constant(GRAD_DIV) + viscosity)},
        # The first iterate is then zero on the lid too, and the first step solves Stokes' problem.
        pre_apply_bcs=False,
    )
    result.fields = [u, p]
    u.rename("velocity")
    p.rename("pressure")
    p.assign((p - fd.assemble(p * dx)) / (float(inertia) or 1))
    result.summary["divergence_norm"] = fd.norm(div(u))
    return result


def solve(
    n: int = 6,
    re: float = 1000.0,
    parameters: Parameters | None = None,
    start: fd.Function | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    continuation: float | None = None,
    mirrored: bool = False,
    moving_edges: bool = False,
    lifted: bool = False,
    max_solves: int = MAX_SOLVES,
    skew: bool = False,
) -> Result:
    """Solve on n³ boxes from rest, or from an earlier solution ``start`` on its mesh.

    With ``continuation``, that is the start's Reynolds number, which for rest is 0, and
    ``max_solves`` limits the way. The four flags are what the paper leaves open: how the boxes are
    cut, whether the lid's edges move with it, whether the first iterate has the lid's values, and
    the form of the convection.
    ``parameters`` override `SOLVER_PARAMETERS`. Adds ``divergence_norm`` and the velocities along
    two centrelines to the summary.
    """
    z = scott_vogelius(
        start.function_space().mesh().unique() if start else build_mesh(n, comm, mirrored)
    )
    if start:
        for part, earlier in zip(z.subfunctions, start.subfunctions, strict=True):
            part.interpolate(earlier)
    bcs = lid_and_walls(z.function_space().sub(0), moving_edges)
    for bc in bcs if lifted else ():
        bc.apply(z)
    result = navier_stokes(z, re, bcs, None, parameters, continuation, None, max_solves, skew)

    along, half = np.linspace(0, 1, 201), np.full(201, 0.5)
    lines = np.stack([np.column_stack([half, half, along]), np.column_stack([along, half, half])])
    vertical, horizontal = sample(result.fields[0], lines)
    result.summary.update(
        centerline_z=along.tolist(),
        centerline_u=vertical[:, 0].tolist(),
        centerline_x=along.tolist(),
        centerline_w=horizontal[:, 2].tolist(),
    )
    return result
