"""Reaction and diffusion on a line, under PETSc's TS with 1,000 unknowns and callbacks in NumPy."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..measure import Meter, Outcome, Verdict

CELLS, STEPS = 500, 200
# An answer is right if it is this near to that of Newton's method with a tight tolerance.
NEAR = 1e-4


class Kinetics(NamedTuple):
    """Two species. Given both, ``rates`` returns a pair, and ``slopes`` its 2 × 2 derivative."""

    rates: Callable[..., Any]
    slopes: Callable[..., Any]
    diffusion: tuple[float, float]
    first: Callable[[np.ndarray], Any]
    step: float


PROBLEMS = {
    "ts_brusselator": Kinetics(
        lambda u, v: (1 + u * u * v - 4 * u, 3 * u - u * u * v),
        lambda u, v: ((2 * u * v - 4, u * u), (3 - 2 * u * v, -u * u)),
        (0.02, 0.02),
        lambda x: (1 + np.sin(2 * np.pi * x), 3 + 0 * x),
        0.05,
    ),
    "ts_nerve": Kinetics(
        lambda u, v: (u * (1 - u) * (u - 0.1) - v, 0.01 * (0.5 * u - v)),
        lambda u, v: ((2.2 * u - 3 * u * u - 0.1, -1 + 0 * u), (0.005 + 0 * u, -0.01 + 0 * u)),
        (2e-5, 1e-7),
        lambda x: (np.exp(-((x / 0.05) ** 2)), 0 * x),
        1.0,
    ),
}


def stepper(kinetics: Kinetics, options: dict[str, Any]) -> tuple[PETSc.TS, PETSc.Vec]:
    """The theta method, with PETSc's own LU."""
    x = PETSc.Vec().createSeq(2 * CELLS, bsize=2)
    x.setArray(np.transpose(kinetics.first(np.linspace(0, 1, CELLS))).ravel())
    coupling, cells = np.array(kinetics.diffusion) * CELLS**2, np.arange(CELLS)
    neighbours = np.clip(cells[:, None] + [-1, 0, 1], 0, CELLS - 1)
    is_stored = neighbours - cells[:, None] == [-1, 0, 1]
    starts = np.r_[0, np.cumsum(is_stored.sum(1))].astype(PETSc.IntType)
    columns = neighbours[is_stored].astype(PETSc.IntType)
    stencil = np.where([0, 1, 0], is_stored.sum(1)[:, None] - 1, -1)[..., None, None] * np.diag(
        coupling
    )

    def function(_: Any, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        z = x.array_r.reshape(-1, 2)
        spread = coupling * (z[neighbours[:, 0]] - 2 * z + z[neighbours[:, 2]])
        out.setArray(rate.array_r - (spread + np.transpose(kinetics.rates(*z.T))).ravel())

    def jacobian(
        _: Any, time: float, x: PETSc.Vec, rate: Any, shift: float, J: Any, P: Any
    ) -> None:
        blocks = stencil.copy()
        slopes = np.array(kinetics.slopes(*x.array_r.reshape(-1, 2).T))
        blocks[:, 1] += shift * np.eye(2) - slopes.transpose(2, 0, 1)
        P.setValuesBlockedCSR(starts, columns, blocks[is_stored])
        P.assemble()

    ts, database = PETSc.TS().create(PETSc.COMM_SELF), PETSc.Options("stepping_")
    ts.setOptionsPrefix("stepping_")
    ts.setIFunction(function, x.duplicate())
    ts.setIJacobian(jacobian, PETSc.Mat().createAIJ(2 * CELLS, 2, nnz=6, comm=PETSc.COMM_SELF))
    options = {"ts_type": "cn", "ts_time_step": kinetics.step, "ts_max_steps": STEPS} | options
    options |= {"ts_max_time": 1e9, "ksp_type": "preonly", "pc_type": "lu"}
    for name, value in options.items():
        database[name] = value
    ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
    ts.setFromOptions()
    for name in options:
        del database[name]
    return ts, x


@cache
def _reference(name: str) -> np.ndarray:
    ts, x = stepper(PROBLEMS[name], {"snes_rtol": 1e-10, "snes_stol": 1e-12})
    ts.solve(x)
    return x.array.copy()


def run(name: str, options: dict[str, Any]) -> Outcome:
    (ts, x), meter, reference = stepper(PROBLEMS[name], options), Meter(), _reference(name)
    with suppress(PETSc.Error), meter.running():
        ts.solve(x)
    verdict: Verdict = "right" if abs(x.array - reference).max() < NEAR else "wrong"
    found = meter.outcome(verdict if ts.getConvergedReason() > 0 else "fails", is_direct=True)
    return found._replace(unknowns=x.size, norm=x.norm())
