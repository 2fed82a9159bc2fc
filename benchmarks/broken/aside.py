"""Broken problems that were not run until the examinations were fixed."""

import firedrake as fd
import numpy as np
from firedrake import div, ds, dx, exp, grad, inner, sym

import snes_aa
from snes_aa import Cause, Diagnosis

from ..forms.problem import rectangle, unknown
from . import arrays
from .arrays import LAPLACIAN, REST, N
from .forms import enclosed_flow, pair, scalar, solid, solve
from .registry import broken


@broken(Cause.NOT_REPEATABLE)
def damage_updated_in_the_residual() -> Diagnosis | None:
    damage = np.zeros(N)

    def F(u: np.ndarray) -> np.ndarray:
        damage[:] += 0.02 * (1 - damage) * np.tanh(abs(u))
        return LAPLACIAN @ u * (1 - damage) - 20

    return arrays.solve(F, lambda u: (1 - damage)[:, None] * LAPLACIAN, snes_max_it=40)


@broken(Cause.NOT_REPEATABLE)
def monte_carlo_with_no_seed() -> Diagnosis | None:
    random = np.random.default_rng(0)
    return snes_aa.fixed_point(
        lambda x: np.cos(x + random.standard_normal((50, 4))).mean(0), np.zeros(4), max_it=200
    ).diagnosis


@broken(Cause.WRONG_JACOBIAN)
def jacobian_transposed() -> Diagnosis | None:
    matrix = np.eye(N) * 1.05 - np.eye(N, k=-1) + 3 * np.eye(N, k=-7)
    return arrays.solve(
        lambda u: matrix @ u + np.tanh(u) - 1,
        lambda u: matrix.T + np.diag(1 - np.tanh(u) ** 2),
        snes_aa_depth=0,
        snes_max_it=50,
    )


@broken(Cause.WRONG_JACOBIAN)
def second_field_missing_from_the_jacobian() -> Diagnosis | None:
    z, (heat, fuel), (v, w) = pair()
    first = (inner(grad(heat), grad(v)) - fuel * exp(heat) * v) * dx(degree=3)
    second = (inner(grad(fuel), grad(w)) + (fuel - 1) * w) * dx
    wall = fd.DirichletBC(z.function_space().sub(0), 0, "on_boundary")
    return solve(first + second, z, wall, fd.derivative(first, z))


@broken(Cause.SINGULAR)
def floating_plate_under_gravity() -> Diagnosis | None:
    u, v = solid()
    F = (inner(sym(grad(u)), grad(v)) + (1 + div(u) ** 2) * div(u) * div(v) + 0.01 * v[1]) * dx
    return solve(F, u)


@broken(Cause.SINGULAR)
def circuit_with_no_ground() -> Diagnosis | None:
    steps = np.diff(np.eye(N), axis=0)
    return arrays.solve(
        lambda u: steps.T @ np.sinh(steps @ u) - np.eye(N)[0],
        lambda u: steps.T * np.cosh(steps @ u) @ steps,
    )


@broken(Cause.LINEAR_SOLVER)
def overrelaxed_richardson() -> Diagnosis | None:
    u, v, wall = scalar()
    F = (inner(grad(u), grad(v)) + (u**3 - 150 * u - 1) * v) * dx
    return solve(F, u, wall, ksp_type="richardson", pc_type="jacobi", ksp_richardson_scale=3)


@broken(Cause.LIMIT)
def enclosed_flow_in_two_iterations() -> Diagnosis | None:
    return solve(*enclosed_flow(6), snes_max_it=2)


@broken(Cause.NO_SOLUTION)
def radiator_asked_to_absorb() -> Diagnosis | None:
    u, v = unknown(fd.FunctionSpace(rectangle(6, 6), "CG", 1))
    u.assign(1)
    return solve((inner(grad(u), grad(v)) + 2 * v) * dx + u**4 * v * ds(degree=5), u)


@broken(Cause.NO_SOLUTION)
def power_line_past_its_capacity() -> Diagnosis | None:
    steps = np.diff(np.eye(6), axis=0)[:, 1:]
    return arrays.solve(
        lambda angle: steps.T @ np.sin(steps @ angle) + 0.3,
        lambda angle: steps.T * np.cos(steps @ angle) @ steps,
        np.zeros(5),
    )


@broken(Cause.TOLERANCE)
def table_in_half_precision() -> Diagnosis | None:
    return arrays.solve(
        lambda u: LAPLACIAN @ u + np.exp(u.astype(np.float16)) - 50,
        lambda u: LAPLACIAN + np.diag(np.exp(u)),
        snes_rtol=1e-13,
        snes_stol=0,
    )


@broken(Cause.NAN_IN_FUNCTION)
def entropy_of_an_empty_phase() -> Diagnosis | None:
    return arrays.solve(
        lambda c: LAPLACIAN @ c + np.log(c / (1 - c)),
        lambda c: LAPLACIAN + np.diag(1 / (c * (1 - c))),
        REST + np.linspace(-0.2, 0.5, N),
    )
