"""Our own work where all else is cheap: python -m benchmarks.overhead

Python's calls are counted too, since that count is the same on any machine.
"""

import cProfile
import pstats
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from .forms import under_ts
from .maps import suite
from .maps.solvers import BUDGET, RTOL, make_snes
from .markdown import table

OURS, ROUNDS = {"snes_type": "aa", "snes_aa_diagnose": "off"}, 5
# What any solver must do. A factorisation lies inside a KSPSolve.
NEEDED = ("SNESFunctionEval", "SNESJacobianEval", "KSPSolve", "PCSetUp")
# A map is small if it takes less than so many seconds.
SMALL = 1e-4


def _seconds(*events: str) -> float:
    return sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in events)


def own_time(name: str, options: dict[str, Any]) -> tuple[float, int]:
    """The seconds an iteration that the SNES takes beyond what is needed, and the iterations."""
    ts, x = under_ts.stepper(under_ts.PROBLEMS[name], options)
    before = _seconds("SNESSolve") - _seconds(*NEEDED)
    ts.solve(x)
    iterations = ts.getSNESIterations()
    return (_seconds("SNESSolve") - _seconds(*NEEDED) - before) / iterations, iterations


def calls_in(work: Callable[[], object]) -> int:
    """Those of our own functions, and of all that they call directly."""
    (profile := cProfile.Profile()).runcall(work)
    callers = (entry[4] for entry in pstats.Stats(profile).stats.values())  # type: ignore[attr-defined]
    return sum(n for each in callers for key, (n, *_) in each.items() if "snes_aa" in key[0])


def stepping_row(name: str) -> list[str]:
    rounds = [[own_time(name, options) for options in (OURS, {})] for _ in range(ROUNDS)]
    (ours, iterations), (theirs, _) = np.min(rounds, 0)
    ts, x = under_ts.stepper(under_ts.PROBLEMS[name], OURS)
    calls = calls_in(lambda: ts.solve(x)) / iterations
    return [
        name,
        f"{1e6 * ours:.0f}",
        f"{1e6 * theirs:.0f}",
        f"{ours / theirs:.1f}",
        f"{calls:.0f}",
    ]


def whole_solve(g: Any, start: np.ndarray, options: dict[str, Any]) -> float:
    """Seconds, or infinity if it fails."""
    x = PETSc.Vec().createWithArray(start.copy(), comm=PETSc.COMM_SELF)
    options = options | {"snes_rtol": RTOL, "snes_max_it": BUDGET}
    snes = make_snes(lambda _, x, f: f.setArray(x.array_r - g(x.array_r)), x, options)
    started = time.perf_counter()
    with suppress(Exception), np.errstate(all="ignore"):
        snes.solve(None, x)
    return time.perf_counter() - started if snes.getConvergedReason() > 0 else np.inf


def ratios_on_small_maps() -> list[float]:
    ratios = []
    for problem in (problem for problem in suite.SUITE if problem.set_aside):
        g, start = problem.build(**problem.arguments)
        started = time.perf_counter()
        g(start)
        if time.perf_counter() - started < SMALL:
            solvers = OURS, {"snes_type": "anderson"}
            ours, theirs = np.min(
                [[whole_solve(g, start, s) for s in solvers] for _ in range(3)], 0
            )
            ratios += [ours / theirs] * bool(ours + theirs < np.inf)
    return ratios


def main() -> None:
    PETSc.Log.begin()
    header = ["under TS", "our µs an iteration", "those of newtonls", "ratio", "our Python calls"]
    print(table(header, [stepping_row(name) for name in under_ts.PROBLEMS]))
    ratios = ratios_on_small_maps()
    print(
        f"Whole solves of {len(ratios)} small maps: {geometric_mean(ratios):.2f} of anderson's time"
    )


if __name__ == "__main__":
    main()
