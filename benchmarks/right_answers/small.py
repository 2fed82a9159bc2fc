"""The small systems, for which any root is a right answer."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.optimize
from firedrake.petsc import PETSc

from ..small_systems import Function, jacobian
from .solvers import MOST_STEPS, PSEUDO_STEPS, SOLVERS

SOLVED = 1e-8
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
TOLERANCES = {"snes_atol": SOLVED / 10, "snes_rtol": 0, "snes_stol": 0}


@np.errstate(all="ignore")
def solves(name: str, F: Function, start: np.ndarray) -> bool:
    if name == "hybr":
        ends = [scipy.optimize.root(F, start, jac=lambda x: jacobian(F, x), tol=1e-14).x]
    elif name == "TSPSEUDO":
        ends = [_marched(F, start, step) for step in PSEUDO_STEPS]
    else:
        snes, x, matrix = PETSc.SNES().create(), *_objects(start)
        snes.setFunction(lambda _, x, f: f.setArray(F(x.array_r)), x.duplicate())
        snes.setJacobian(lambda _, x, J, P: _fill(J, jacobian(F, x.array_r)), matrix)
        _run(snes, SOLVERS[name] | TOLERANCES, lambda: snes.solve(None, x))
        ends = [x.array_r]
    return any(abs(F(end)).max() < SOLVED for end in ends)


def _marched(F: Function, start: np.ndarray, step: float) -> np.ndarray:
    ts, x, matrix = PETSc.TS().create(), *_objects(start)
    identity = np.eye(len(start))
    ts.setIFunction(lambda _, t, x, v, f: f.setArray(F(x.array_r) + v.array_r), x.duplicate())
    ts.setIJacobian(
        lambda _, t, x, v, shift, J, P: _fill(J, jacobian(F, x.array_r) + shift * identity), matrix
    )
    options = {"ts_type": "pseudo", "ts_time_step": step, "ts_max_steps": MOST_STEPS}
    options |= {"ts_max_time": 1e300, "ts_pseudo_frtol": 0, "ts_pseudo_fatol": SOLVED / 10}
    _run(ts, options | {"snes_type": "ksponly"}, lambda: ts.solve(x))
    return x.array_r.copy()


def _objects(start: np.ndarray) -> tuple[PETSc.Vec, PETSc.Mat]:
    matrix = PETSc.Mat().createAIJ((len(start),) * 2, nnz=len(start))
    _fill(matrix, np.eye(len(start)))
    return PETSc.Vec().createWithArray(start.copy()), matrix


def _fill(matrix: PETSc.Mat, values: np.ndarray) -> None:
    matrix.setValues(range(len(values)), range(len(values)), values)
    matrix.assemble()


def _run(solver: Any, options: dict[str, Any], solve: Callable[[], object]) -> None:
    database = PETSc.Options("small_")
    solver.setOptionsPrefix("small_")
    for name, value in (LU | options).items():
        database[name] = value
    solver.setFromOptions()
    with suppress(PETSc.Error):
        solve()
    for name in LU | options:
        del database[name]
