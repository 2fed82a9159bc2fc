"""Timing one solver on one problem, and checking each of its answers."""

import ctypes
import gc
import math
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_models.solving import PLUGIN

from ..measure import Meter, Outcome, Verdict
from . import under_ts
from .problem import LU, Problem

# A solve counts if it ends with the true residual below this share of its first. One that begins
# nearly solved may instead get below the second share of the largest first residual so far.
ACCEPTED, OF_LARGEST = 1e-6, 1e-10
# Or a further step of Newton's may be below this share of the solution.
AT_REST = 1e-11
# The kernels are compiled at this size, before anything is timed.
WARM_UP = 200
# Newton gets twice its usual limit. The other solvers' steps are cheaper, or do less.
MOST_NEWTON_STEPS, MOST_STEPS = 100, 400
# From this size on, a run shorter than so many seconds is made again, and the better time counts.
TIMED, SHORT = 5000, 3

OURS, EW, QN, PICARD = "snes-aa", "bt, Eisenstat–Walker", "qn", "derived Picard"
NEWTONS = ["bt", "newtonls", EW]
HIERARCHY, SINGLE = "with the hierarchy", "in single precision"
_OURS = PLUGIN | {"snes_aa_diagnose": "off"}
SOLVERS: dict[str, dict[str, Any]] = {
    OURS: _OURS,
    HIERARCHY: _OURS | {"snes_aa_hierarchy": True},
    SINGLE: _OURS | {"pc_precision": "single"},
    PICARD: _OURS | {"snes_aa_operator": "picard", "snes_max_it": MOST_STEPS},
    "newtonls": {},
    "bt": {"snes_linesearch_type": "bt"},
    EW: {"snes_linesearch_type": "bt", "snes_ksp_ew": True},
    # With its usual stol, qn takes a short step for convergence.
    QN: {"snes_type": "qn", "snes_qn_scale_type": "jacobian"}
    | {"snes_max_it": MOST_STEPS, "snes_stol": 0},
}
# PETSc's own lag, under bt.
LAGGED = {
    f"lag {lag}": SOLVERS["bt"] | {"snes_lag_jacobian": lag, "snes_lag_jacobian_persists": True}
    for lag in (3, 10)
}
SOLVERS |= LAGGED

Build = Callable[[int], Problem]


def outcome(build: Build, solver: str, size: int) -> Outcome | None:
    """With a direct solver, Eisenstat and Walker's rule changes nothing."""
    if size >= TIMED:
        _warm_up(build)
    problem = build(size)
    if solver == EW and problem.linear.get("ksp_type", "preonly") == "preonly":
        return None
    if solver == SINGLE and problem.linear:
        return None
    if size < TIMED:
        return run(problem, SOLVERS[solver])
    first = run(problem, SOLVERS[solver], _resident_mib)
    if first.seconds >= SHORT:
        return first
    again = run(build(size), SOLVERS[solver], _resident_mib)
    return min(first, again, key=lambda each: each.seconds)


def stepped(name: str, solver: str, size: int) -> Outcome | None:
    """Under TS, at one size."""
    if solver in (EW, SINGLE):
        return None
    runs = (under_ts.run(name, SOLVERS[solver]) for _ in range(3 if size >= TIMED else 1))
    return min(runs, key=lambda each: each.seconds)


def run(
    problem: Problem, options: dict[str, Any], mib: Callable[[], float] = lambda: math.nan
) -> Outcome:
    """The time is that of making the solver and of its solves."""
    comm, meter, memory = problem.u.comm, Meter(), mib()
    if problem.bounds and "snes_type" not in options:
        options = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"} | options
    if "snes_python_type" not in options:
        options = {"snes_max_it": MOST_NEWTON_STEPS} | options
    comm.barrier()
    with meter.running():
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(problem.F, problem.u, problem.bcs),
            solver_parameters=(problem.linear or LU) | options,
            **problem.arguments,
        )
    found = meter.outcome(_solve_all(problem, solver, meter), is_direct=not problem.linear)
    return found._replace(
        seconds=comm.allreduce(found.seconds, MPI.MAX),
        unknowns=problem.u.function_space().dim(),
        mib=comm.allreduce(mib() - memory),
        norm=float(fd.norm(problem.u)),
    )


def _solve_all(problem: Problem, solver: fd.NonlinearVariationalSolver, meter: Meter) -> Verdict:
    largest = 0.0
    for step in range(problem.solves):
        problem.prepare(step)
        for condition in problem.bcs:
            condition.apply(problem.u)
        largest = max(largest, first := _residual(problem))
        try:
            with meter.running():
                solver.solve(bounds=problem.bounds)
        except fd.ConvergenceError:
            return "fails"
        is_small = _residual(problem) <= max(ACCEPTED * first, OF_LARGEST * largest)
        if not (is_small or _is_at_rest(problem)):
            return "wrong"
    return "right"


def _is_at_rest(problem: Problem) -> bool:
    """Whether a step of Newton's method would hardly move the solution."""
    if problem.bounds or problem.linear:
        return False
    u, found = problem.u, problem.u.copy(deepcopy=True)
    fd.solve(problem.F == 0, u, problem.bcs, solver_parameters=LU | {"snes_type": "ksponly"})
    moved = fd.norm(u - found)
    u.assign(found)
    return moved <= AT_REST * fd.norm(u)


@cache
def _warm_up(build: Build) -> None:
    for solver in ("newtonls", PICARD):
        problem = build(WARM_UP)
        problem.solves = 1
        run(problem, SOLVERS[solver] | {"snes_max_it": 3})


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
