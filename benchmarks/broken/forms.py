"""Broken problems in Firedrake."""

from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, ds, dx, exp, grad, inner, sqrt

import snes_aa
from firedrake_models.solving import PLUGIN
from snes_aa import Cause, Diagnosis

from ..forms.problem import flow, lid, neo_hookean, rectangle, taylor_hood, unknown
from .registry import broken

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
AUTO, GIVEN = ({"snes_aa_operator": name} for name in ("auto", "given"))


def solve(
    F: fd.Form,
    u: fd.Function,
    bcs: Any = None,
    J: Any = None,
    nullspace: Any = None,
    **options: Any,
) -> Diagnosis | None:
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(F, u, bcs, J=J),
        solver_parameters=PLUGIN | LU | options,
        nullspace=nullspace,
        transpose_nullspace=nullspace,
    )
    with suppress(fd.ConvergenceError):
        solver.solve()
    return solver.snes.getPythonContext().diagnosis


def scalar(n: int = 12) -> tuple[fd.Function, fd.Argument, fd.DirichletBC]:
    V = fd.FunctionSpace(rectangle(n, n), "CG", 1)
    return *unknown(V), fd.DirichletBC(V, 0, "on_boundary")


def pair() -> tuple[fd.Function, tuple[Any, ...], tuple[Any, ...]]:
    mesh = rectangle(10, 10)
    spaces = (fd.FunctionSpace(mesh, "CG", 1, name=name) for name in ("heat", "fuel"))
    z = fd.Function(fd.MixedFunctionSpace(list(spaces)))
    return z, fd.split(z), fd.TestFunctions(z.function_space())


def solid() -> tuple[fd.Function, fd.Argument]:
    return unknown(fd.VectorFunctionSpace(rectangle(8, 8), "CG", 1))


@broken(Cause.NAN_IN_FUNCTION)
def logarithm_of_zero() -> Diagnosis | None:
    u, v, _ = scalar()
    x, _ = fd.SpatialCoordinate(u.function_space().mesh())
    u.interpolate(fd.conditional(x > 0.7, -1, 1))
    return solve((inner(grad(u), grad(v)) + fd.ln(u) * v) * dx(degree=2), u)


@broken(Cause.NAN_IN_FUNCTION)
def hole_in_the_data() -> Diagnosis | None:
    u, v, wall = scalar()
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    source = fd.Function(u.function_space(), name="source").interpolate(x * y)
    source.dat.data[source.dat.data_ro > 0.5] = np.nan
    return solve(((1 + u**2) * inner(grad(u), grad(v)) - source * v) * dx, u, wall, **AUTO)


@broken(Cause.NAN_IN_OPERATOR)
def drag_from_rest() -> Diagnosis | None:
    u, v, wall = scalar()
    speed = sqrt(inner(grad(u), grad(u)))
    return solve(((1 + speed) * inner(grad(u), grad(v)) - v) * dx(degree=1), u, wall, **GIVEN)


@broken(Cause.SINGULAR)
def no_boundary_condition() -> Diagnosis | None:
    u, v, _ = scalar()
    return solve((inner(grad(u), grad(v)) - v) * dx, u, **AUTO)


@broken(Cause.SINGULAR)
def sources_that_do_not_balance() -> Diagnosis | None:
    u, v, _ = scalar()
    F = ((1 + inner(grad(u), grad(u))) * inner(grad(u), grad(v)) - v) * dx + 0.5 * v * ds(1)
    constants = fd.VectorSpaceBasis(constant=True, comm=u.comm)
    return solve(F, u, nullspace=constants, ksp_type="gmres", pc_type="jacobi", **AUTO)


@broken(Cause.SINGULAR)
def forgotten_equation() -> Diagnosis | None:
    z, (heat, _), (v, _) = pair()
    F = ((1 + heat**2) * inner(grad(heat), grad(v)) - v) * dx
    return solve(F, z, fd.DirichletBC(z.function_space().sub(0), 0, "on_boundary"))


@broken(Cause.SINGULAR)
def conductivity_of_zero_at_rest() -> Diagnosis | None:
    u, v, wall = scalar()
    return solve((u**2 * inner(grad(u), grad(v)) - v) * dx, u, wall, **GIVEN)


@broken(Cause.WRONG_JACOBIAN)
def coupling_with_the_wrong_sign() -> Diagnosis | None:
    z, (heat, fuel), (v, w) = pair()
    stiff = (inner(grad(heat), grad(v)) + inner(grad(fuel), grad(w)) + heat**3 * v - 9 * w) * dx
    forth, back = 90 * fuel * v * dx, -90 * heat * w * dx
    walls = [fd.DirichletBC(part, 0, "on_boundary") for part in z.function_space()]
    J = fd.derivative(stiff + forth - back, z)
    return solve(stiff + forth + back, z, walls, J, snes_aa_preset="plain", snes_aa_depth=0)


@broken(Cause.TOLERANCE)
def more_digits_than_there_are() -> Diagnosis | None:
    u, v, wall = scalar()
    F = ((1 + u**2) * inner(grad(u), grad(v)) - 50 * v) * dx
    return solve(F, u, wall, snes_rtol=1e-20, snes_stol=0, **AUTO)


@broken(Cause.LINEAR_SOLVER)
def too_few_linear_iterations() -> Diagnosis | None:
    u, v, wall = scalar(24)
    F = ((1 + u**2) * inner(grad(u), grad(v)) - 50 * v) * dx
    return solve(F, u, wall, ksp_type="cg", pc_type="none", ksp_max_it=5)


@broken(Cause.LINEAR_SOLVER)
def saddle_point_without_pivoting() -> Diagnosis | None:
    z = taylor_hood(rectangle(4, 4))
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(z.function_space())
    F = (inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - div(u) * q - v[1]) * dx
    walls = fd.DirichletBC(z.function_space().sub(0), 0, (1, 2))
    return solve(F, z, walls, ksp_type="gmres", pc_type="sor", mat_type="aij", ksp_max_it=200)


@broken(Cause.NO_SOLUTION)
def bratu_past_its_fold() -> Diagnosis | None:
    u, v, wall = scalar()
    return solve((inner(grad(u), grad(v)) - 8 * exp(u) * v) * dx(degree=3), u, wall, **AUTO)


@broken(Cause.NO_SOLUTION)
def parabola_above_the_axis() -> Diagnosis | None:
    return snes_aa.fixed_point(lambda x: x * x + 1, 3.0, max_it=300).diagnosis


@broken(Cause.LIMIT)
def three_iterations() -> Diagnosis | None:
    u, v, wall = scalar()
    return solve(((1 + u**2) * inner(grad(u), grad(v)) - 20 * v) * dx, u, wall, snes_max_it=3)


@broken(Cause.NAN_IN_FUNCTION)
def arrhenius_at_zero_kelvin() -> Diagnosis | None:
    z, (heat, fuel), (v, w) = pair()
    rate = fuel / heat * exp(-1 / heat)
    F = (inner(grad(heat), grad(v)) + inner(grad(fuel), grad(w)) + rate * (w - v)) * dx(degree=2)
    return solve(F, z, [fd.DirichletBC(part, 1, 1) for part in z.function_space()], **GIVEN)


@broken(Cause.NAN_IN_OPERATOR)
def half_order_reaction() -> Diagnosis | None:
    u, v, _ = scalar()
    F = (inner(grad(u), grad(v)) + sqrt(u) * v - v) * dx(degree=2)
    return solve(F, u, fd.DirichletBC(u.function_space(), 0, 1), **GIVEN)


@broken(Cause.SINGULAR)
def solid_on_rollers() -> Diagnosis | None:
    u, v = solid()
    F = neo_hookean(u, 2) - 0.01 * v[0] * ds(2)
    return solve(F, u, fd.DirichletBC(u.function_space().sub(1), 0, 3), **AUTO)


@broken(Cause.SINGULAR)
def inflow_with_no_outlet() -> Diagnosis | None:
    z = taylor_hood(rectangle(4, 4))
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    F = (inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - div(u) * q) * dx
    return solve(
        F, z, [fd.DirichletBC(Z.sub(0), (1, 0), 1), fd.DirichletBC(Z.sub(0), 0, (2, 3, 4))]
    )


@broken(Cause.WRONG_JACOBIAN)
def jacobian_of_an_older_model() -> Diagnosis | None:
    u, v, wall = scalar()
    diffusion = 1e-3 * inner(grad(u), grad(v)) * dx
    F = diffusion + (fd.sinh(4 * u) - 9) * v * dx(degree=3)
    return solve(F, u, wall, fd.derivative(diffusion, u), snes_aa_preset="plain", snes_max_it=50)


@broken(Cause.LINEAR_SOLVER)
def conjugate_gradients_on_a_flow() -> Diagnosis | None:
    z = taylor_hood(rectangle(5, 5))
    return solve(flow(z, 0.05), z, lid(z), ksp_type="cg", pc_type="jacobi", **AUTO)


@broken(Cause.NO_SOLUTION)
def membrane_past_pull_in() -> Diagnosis | None:
    u, v, wall = scalar()
    return solve((inner(grad(u), grad(v)) - 4 / (1 - u) ** 2 * v) * dx(degree=2), u, wall)


@broken(Cause.NO_SOLUTION)
def bar_loaded_beyond_its_strength() -> Diagnosis | None:
    u, v, _ = scalar(8)
    F = inner(grad(u), grad(v)) / sqrt(1 + inner(grad(u), grad(u))) * dx(degree=1) - 1.3 * v * ds(2)
    return solve(F, u, fd.DirichletBC(u.function_space(), 0, 1), **AUTO)


def enclosed_flow(n: int = 5) -> tuple[fd.Form, fd.Function, Any]:
    """Its pressure is free up to a constant, which does no harm."""
    z = taylor_hood(rectangle(n, n))
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(z.function_space())
    F = (0.05 * inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - div(u) * q) * dx
    return F, z, lid(z)


@broken(Cause.LINEAR_SOLVER)
def enclosed_flow_with_few_linear_iterations() -> Diagnosis | None:
    return solve(*enclosed_flow(), ksp_type="gmres", pc_type="none", ksp_max_it=10)


@broken(Cause.TOLERANCE)
def enclosed_flow_to_twenty_digits() -> Diagnosis | None:
    return solve(*enclosed_flow(), snes_rtol=1e-20, snes_stol=0)
