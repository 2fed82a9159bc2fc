"""Everyday petsc4py scripts, with a SNES or a TS."""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..small.systems import Function, jacobian
from .script import Answer, Run, script

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}


def _fill(matrix: PETSc.Mat, values: np.ndarray) -> None:
    matrix.setValues(range(len(values)), range(len(values)), values)
    matrix.assemble()


def _units(run: Run, guess: Answer) -> np.ndarray:
    return np.concatenate([np.full(len(field), run.unit(n)) for n, field in enumerate(guess)])


def _fields(x: np.ndarray, like: Answer) -> Answer:
    return np.split(x, np.cumsum([len(field) for field in like[:-1]]))


def solve(run: Run, F: Function, guess: Answer, options: dict[str, Any]) -> Answer:
    """F takes all the fields in one array, which may be complex so that its Jacobian is exact."""
    units, snes = _units(run, guess), PETSc.SNES().create()
    x = PETSc.Vec().createWithArray(units * np.concatenate(guess))

    def function(x: np.ndarray) -> np.ndarray:
        return run.factor * F(x / units)

    def derivative(_: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        _fill(P, jacobian(function, x.array_r))
        J.assemble()

    snes.setFunction(lambda _, x, f: f.setArray(function(x.array_r)), x.duplicate())
    if "snes_mf" not in options:
        matrix = PETSc.Mat().createAIJ((len(units),) * 2, nnz=len(units))
        snes.setJacobian(derivative, matrix)
    with run.configured(snes, options):
        snes.solve(None, x)
    return _fields(x.array_r / units, guess)


def integrate(
    run: Run, rate: Function, first: Answer, mass: np.ndarray | float, options: dict[str, Any]
) -> Answer:
    """mass × x′ = rate(x), with fixed steps."""
    units, ts = _units(run, first), PETSc.TS().create()
    x = PETSc.Vec().createWithArray(units * np.concatenate(first))
    inertia = run.factor * mass / units

    def steady(x: np.ndarray) -> np.ndarray:
        return -run.factor * rate(x / units)

    def function(_: Any, t: float, x: PETSc.Vec, speed: PETSc.Vec, f: PETSc.Vec) -> None:
        f.setArray(inertia * speed.array_r + steady(x.array_r))

    def derivative(_: Any, t: float, x: PETSc.Vec, __: Any, shift: float, J: Any, P: Any) -> None:
        _fill(P, np.diag(shift * inertia) + jacobian(steady, x.array_r))

    ts.setIFunction(function, x.duplicate())
    ts.setIJacobian(derivative, PETSc.Mat().createAIJ((len(units),) * 2, nnz=len(units)))
    with run.configured(ts, LU | {"ts_adapt_type": "none"} | options):
        ts.solve(x)
    return _fields(x.array_r / units, first)


def second_difference(u: np.ndarray, wall: float = 0.0) -> np.ndarray:
    return np.diff(np.concatenate([[wall], u, [wall]]), 2) * (len(u) + 1) ** 2


def _on_a_grid(run: Run, F: Callable[[np.ndarray], np.ndarray], options: dict[str, Any]) -> Answer:
    grid, snes = PETSc.DMDA().create([17, 17], stencil_width=1), PETSc.SNES().create()

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        side = round(x.size**0.5)
        f.setArray(run.factor * F(x.array_r.reshape(side, side) / run.unit()).ravel())

    snes.setDM(grid)
    snes.setFunction(function, grid.createGlobalVec())
    with run.configured(snes, options):
        snes.solve(None, x := grid.createGlobalVec())
    return [x.array_r / run.unit()]


@script
def bratu_by_colouring(run: Run) -> Answer:
    def F(u: np.ndarray) -> np.ndarray:
        around = np.pad(u, 1)
        neighbours = around[2:, 1:-1] + around[:-2, 1:-1] + around[1:-1, 2:] + around[1:-1, :-2]
        return 4 * u - neighbours - 6 * np.exp(u) / (len(u) + 1) ** 2

    return _on_a_grid(run, F, {"snes_fd_color": True})


@script
def power_flow(run: Run) -> Answer:
    """A ring of twelve buses, of which the first is the slack."""
    ring = np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0) - 2 * np.eye(12)
    conductance, susceptance, demand = -2 * ring, 20 * ring, np.linspace(0.05, 0.25, 11)

    def F(x: np.ndarray) -> np.ndarray:
        angle, voltage = np.append(0, x[:11]), np.append(1, x[11:])
        sines, cosines = (wave(angle[:, None] - angle) for wave in (np.sin, np.cos))
        active = voltage * ((conductance * cosines + susceptance * sines) @ voltage)
        reactive = voltage * ((conductance * sines - susceptance * cosines) @ voltage)
        return np.append(active[1:] + demand, reactive[1:] + demand / 3)

    return solve(run, F, [np.zeros(11), np.ones(11)], LU)


@script
def optimal_control(run: Run) -> Answer:
    """The linear conditions for a state, its control and the multiplier."""
    wanted = np.sin(3 * np.linspace(0, 1, 15))

    def F(x: np.ndarray) -> np.ndarray:
        state, control, multiplier = np.split(x, 3)
        by_state = state - wanted - second_difference(multiplier)
        constraint = -second_difference(state) - control
        return np.concatenate([by_state, 1e-3 * control - multiplier, constraint])

    return solve(run, F, [np.zeros(15)] * 3, LU)


@script
def radiating_fin_with_forcing_terms(run: Run) -> Answer:
    def F(T: np.ndarray) -> np.ndarray:
        return 30 * (T**4 - 0.1) - second_difference(T, 1.0)

    options = {"snes_ksp_ew": True, "ksp_type": "gmres", "pc_type": "jacobi"}
    return solve(run, F, [np.ones(25)], options)


@script
def transport_by_a_differenced_operator(run: Run) -> Answer:
    def F(u: np.ndarray) -> np.ndarray:
        return u**3 + 4 * 31 * np.diff(u, prepend=0) - 40 - second_difference(u)

    options = {"snes_mf_operator": True, "ksp_type": "gmres", "pc_type": "ilu"}
    return solve(run, F, [np.zeros(30)], options)


@script
def brusselator_under_ts(run: Run) -> Answer:
    def rate(x: np.ndarray) -> np.ndarray:
        u, v = np.split(x, 2)
        of_u = 1 + u**2 * v - 4 * u + 0.02 * second_difference(u, 1.0)
        return np.append(of_u, 3 * u - u**2 * v + 0.02 * second_difference(v, 3.0))

    first = [1 + np.sin(2 * np.pi * np.arange(1, 16) / 16), np.full(15, 3.0)]
    options = {"ts_type": "cn", "ts_time_step": 0.2, "ts_max_steps": 20}
    return integrate(run, rate, first, 1.0, options)


@script
def robertsons_dae(run: Run) -> Answer:
    def rate(y: np.ndarray) -> np.ndarray:
        exchange = 1e4 * y[1] * y[2] - 0.04 * y[0]
        return np.array([exchange, -exchange - 3e7 * y[1] ** 2, y.sum() - 1])

    first = [np.ones(1), np.zeros(1), np.zeros(1)]
    options = {"ts_type": "beuler", "ts_time_step": 0.01, "ts_max_steps": 20}
    return integrate(run, rate, first, np.array([1.0, 1, 0]), options)


@script
def buffer_equilibrium(run: Run) -> Answer:
    """The logarithms of the concentrations of an acid, its base and the protons."""

    def F(x: np.ndarray) -> np.ndarray:
        acid, base, protons = np.exp(x)
        balances = [(acid + base) / 0.1 - 1, (protons + 0.03 - base) / 0.1]
        return np.array([x[1] + x[2] - x[0] - np.log(2e-5), *balances])

    return solve(run, F, [np.full(2, -3.0), np.array([-9.0])], LU)
