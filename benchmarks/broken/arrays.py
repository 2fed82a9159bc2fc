"""Broken problems in petsc4py, and broken loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

import snes_aa
from snes_aa import Cause, Diagnosis

from ..ordinary.script import Run, Variant
from .registry import broken

Function = Callable[[np.ndarray], np.ndarray]
N = 30
LAPLACIAN = (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)) * (N + 1) ** 2
REST = np.zeros(N)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}


def solve(F: Function, J: Function, guess: np.ndarray = REST, **options: Any) -> Diagnosis | None:
    snes, x = PETSc.SNES().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(n := len(guess))
    x.setArray(guess)

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        with np.errstate(all="ignore"):
            f.setArray(F(x.array_r))

    def jacobian(_: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        with np.errstate(all="ignore"):
            matrix.setValues(range(n), range(n), J(x.array_r))
        matrix.assemble()

    snes.setFunction(function, x.duplicate())
    snes.setJacobian(jacobian, PETSc.Mat().createAIJ((n, n), nnz=n, comm=PETSc.COMM_SELF))
    with Run({"snes_type": "aa"}, Variant()).given(snes, DIRECT | options):
        snes.solve(None, x)
    return snes.getPythonContext().diagnosis


def cubic(u: np.ndarray) -> np.ndarray:
    return LAPLACIAN @ u + u**3 - 100


def slope(u: np.ndarray) -> np.ndarray:
    return LAPLACIAN + np.diag(3 * u**2)


@broken(Cause.WRONG_JACOBIAN)
def jacobian_left_empty() -> Diagnosis | None:
    return solve(cubic, lambda u: 0 * LAPLACIAN)


@broken(Cause.WRONG_JACOBIAN)
def boundary_rows_left_out() -> Diagnosis | None:
    return solve(cubic, lambda u: slope(u) * np.r_[0, np.ones(N - 1)][:, None])


@broken(Cause.WRONG_JACOBIAN)
def jacobian_of_a_neumann_problem() -> Diagnosis | None:
    steps = np.diff(np.eye(N), axis=0) * (N + 1)
    return solve(lambda u: LAPLACIAN @ u - 100, lambda u: steps.T @ steps)


@broken(Cause.NOT_REPEATABLE)
def residual_never_zeroed() -> Diagnosis | None:
    total = REST.copy()
    return solve(lambda u: np.add(total, cubic(u), out=total), slope)


@broken(Cause.NOT_REPEATABLE)
def sweep_that_keeps_its_diverged_state() -> Diagnosis | None:
    inner = np.ones(3)

    def sweep(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            for _ in range(30):
                inner[:] = inner**2 / 4 + x
        return inner + 0.5

    return snes_aa.fixed_point(sweep, np.zeros(3), max_it=200).diagnosis


@broken(Cause.NAN_IN_FUNCTION)
def norm_that_overflows() -> Diagnosis | None:
    return solve(
        lambda u: LAPLACIAN @ u + np.exp(u), lambda u: LAPLACIAN + np.diag(np.exp(u)), REST + 400
    )


@broken(Cause.LINEAR_SOLVER)
def stencil_whose_rows_sum_to_zero() -> Diagnosis | None:
    return solve(cubic, slope, ksp_type="cg", pc_type="none", ksp_max_it=4)


@broken(Cause.LIMIT)
def slow_map_with_a_short_limit() -> Diagnosis | None:
    rates = np.linspace(0, 0.999, 400)
    return snes_aa.fixed_point(lambda x: rates * x + 1, 0 * rates, max_it=60).diagnosis


@broken(Cause.NO_SOLUTION)
def many_markets_with_no_equilibrium() -> Diagnosis | None:
    prices = {f"good {n}": 1.0 + n / 100 for n in range(40)}
    return snes_aa.fixed_point(
        lambda x: {name: p * p + 0.5 for name, p in x.items()}, prices, max_it=100
    ).diagnosis


@broken(Cause.FAR_GUESS)
def full_steps_on_a_law_that_saturates() -> Diagnosis | None:
    return solve(
        lambda u: np.arctan(u) + 1e-3 * u,
        lambda u: np.diag(1 / (1 + u**2) + 1e-3),
        np.linspace(4, 6, 5),
        snes_aa_preset="plain",
        snes_aa_depth=0,
        snes_max_it=60,
    )
