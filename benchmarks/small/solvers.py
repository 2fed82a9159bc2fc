"""Each solver on a small system, for which any root is a right answer."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.optimize
from firedrake.petsc import PETSc

from snes_aa import SolverWarning

from ..forms.cold_start import MOST_STEPS, PSEUDO_STEPS, SOLVERS
from ..measure import Meter, Outcome, Verdict
from .systems import Function, jacobian

SOLVED = 1e-8
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "umfpack"}
TOLERANCES = {"snes_atol": SOLVED / 10, "snes_rtol": 0, "snes_stol": 0}


@np.errstate(all="ignore")
def outcome(F: Function, start: np.ndarray, solver: str, size: int) -> Outcome:
    def verdict(x: np.ndarray) -> Verdict:
        return "right" if abs(F(x)).max() < SOLVED else "fails"

    def measured(solve: Callable[..., np.ndarray], *arguments: Any) -> Outcome:
        with (meter := Meter()).running():
            x = solve(F, start, *arguments)
        return meter.outcome(verdict(x), is_direct=True)._replace(unknowns=len(x))

    if solver == "TSPSEUDO":
        outcomes = (measured(_marched, step) for step in PSEUDO_STEPS)
        return min(outcomes, key=lambda each: not each.is_right)
    if solver != "hybr":
        return measured(_solved, SOLVERS[solver])
    with (meter := Meter()).running():
        found = scipy.optimize.root(F, start, jac=lambda x: jacobian(F, x), tol=1e-14)
    return meter.outcome(verdict(found.x))._replace(jacobians=found.njev, residuals=found.nfev)


def _solved(F: Function, start: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    snes, x, matrix = PETSc.SNES().create(), *_objects(start)
    snes.setFunction(lambda _, x, f: f.setArray(F(x.array_r)), x.duplicate())
    snes.setJacobian(lambda _, x, J, P: _fill(J, jacobian(F, x.array_r)), matrix)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        _run(snes, options | TOLERANCES, lambda: snes.solve(None, x))
    return x.array_r.copy()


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
