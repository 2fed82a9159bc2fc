"""Timing one solver on one problem, and checking each of its answers."""

import ctypes
import gc
import json
import math
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_models.solving import PLUGIN

from . import aside, hard, sequences, steady
from .problem import Problem
from .report import BT, EW, LAGS, NEWTON, OURS, PICARD, QN

# A solve counts if it ends with the true residual below this share of the first.
ACCEPTED = 1e-6
# The kernels are compiled at this size, before anything is timed.
WARM_UP = 200
# Newton gets twice its usual limit. The other solvers' steps are cheaper, or do less.
MOST_NEWTON_STEPS, MOST_STEPS = 100, 400
# A run shorter than this many seconds is made again, and the better time counts.
SHORT = 3
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LU["mat_mumps_icntl_14"] = "200"

_OURS = {"snes_max_it": MOST_STEPS, "snes_aa_diagnose": "off"}
SOLVERS: dict[str, dict[str, Any]] = {
    OURS: PLUGIN | {"snes_aa_operator": "auto", **_OURS},
    PICARD: PLUGIN | {"snes_aa_operator": "picard", **_OURS},
    NEWTON: {},
    BT: {"snes_linesearch_type": "bt"},
    EW: {"snes_linesearch_type": "bt", "snes_ksp_ew": True},
    QN: {"snes_type": "qn", "snes_qn_scale_type": "jacobian"},
}
# With its usual stol, qn takes a short step for convergence.
SOLVERS[QN] |= {"snes_max_it": MOST_STEPS, "snes_stol": 0}
for _what, _lags in LAGS.items():
    _krylov = {"ksp_type": "gmres"} if _what == "preconditioner" else {}
    for _lag in _lags:
        _options = {f"snes_lag_{_what}": _lag, f"snes_lag_{_what}_persists": True}
        SOLVERS[f"{_what} {_lag}"] = _options | _krylov


class Run(NamedTuple):
    """``seconds`` is infinite after a failure. ``size`` is the norm of the last solution, and
    ``mib`` the growth of the ranks' memory."""

    seconds: float
    iterations: int
    operators: int
    size: float
    unknowns: int
    mib: float


def run(problem: Problem, options: dict[str, Any]) -> Run:
    """The time is that of making the solver and of its solves."""
    comm, iterations = problem.u.comm, 0
    built: list[None] = []
    if problem.bounds and "snes_type" not in options:
        options = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"} | options
    memory = _resident_mib()
    comm.barrier()
    started = time.perf_counter()
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(problem.F, problem.u, problem.bcs),
        solver_parameters=(problem.linear or LU) | {"snes_max_it": MOST_NEWTON_STEPS} | options,
        pre_jacobian_callback=lambda _: built.append(None),
        **problem.arguments,
    )
    seconds = time.perf_counter() - started
    for step in range(problem.solves):
        problem.prepare(step)
        for condition in problem.bcs:
            condition.apply(problem.u)
        first = _residual(problem)
        started = time.perf_counter()
        try:
            solver.solve(bounds=problem.bounds)
        except fd.ConvergenceError:
            seconds = math.inf
        seconds += time.perf_counter() - started
        iterations += solver.snes.getIterationNumber()
        if seconds == math.inf or not _residual(problem) <= ACCEPTED * first:
            seconds = math.inf
            break
    memory = comm.allreduce(_resident_mib() - memory)
    size, unknowns = float(fd.norm(problem.u)), problem.u.function_space().dim()
    return Run(comm.allreduce(seconds, MPI.MAX), iterations, len(built), size, unknowns, memory)


def warm_up(build: Callable[[int], Problem], options: dict[str, Any]) -> None:
    problem = build(WARM_UP)
    problem.solves = 1
    run(problem, options | {"snes_max_it": 3})


def _resident_mib() -> float:
    """After handing back to the system what earlier runs have freed."""
    gc.collect()
    PETSc.garbage_cleanup(MPI.COMM_WORLD)
    ctypes.CDLL(None).malloc_trim(0)
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1024


def _residual(problem: Problem) -> float:
    F = fd.assemble(problem.F, bcs=problem.bcs)
    if problem.bounds:
        # PETSc takes an entry within 1e-8 of its bound to be on it.
        is_on_bound = problem.u.dat.data_ro <= problem.bounds[0].dat.data_ro + 1e-8
        F.dat.data[is_on_bound & (F.dat.data_ro > 0)] = 0
    with F.dat.vec_ro as residual:
        return residual.norm()


def builder(kind: str, name: str) -> Callable[[int], Problem]:
    modules = (steady,) if kind == "steady" else (sequences, hard, aside)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def main(kind: str, name: str, size: str, file: str, *solvers: str) -> None:
    """Add these solvers' runs to a problem's file."""
    build, path = builder(kind, name), Path(file)
    runs = json.loads(path.read_text()) if path.exists() else {}
    for solver in (NEWTON, PICARD):
        warm_up(build, SOLVERS[solver])
    for solver in solvers:
        result = run(build(int(size)), SOLVERS[solver])
        if result.seconds < SHORT:
            result = min(result, run(build(int(size)), SOLVERS[solver]))
        runs[solver] = result._asdict()
        if MPI.COMM_WORLD.rank == 0:
            path.write_text(json.dumps(runs, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
