"""root beside SciPy's solvers, and the cost of checkpoints: python -m benchmarks.on_arrays"""

import multiprocessing
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

import snes_aa

from .markdown import table

SOLVED, SIDE, ITERATIONS = 1e-8, 316, 5000
# Each peer is asked for all the digits that it can give.
PEERS: dict[str, dict[str, Any]] = {
    "hybr": {"xtol": 1e-14},
    "lm": {"xtol": 1e-14, "ftol": 1e-14},
    "krylov": {"fatol": SOLVED / 10, "maxiter": 400},
}
# A term beside the Laplacian, and its derivative.
SOURCES: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "Bratu's problem": (lambda u: -6.5 * np.exp(u), lambda u: -6.5 * np.exp(u)),
    "a cubic sink": (lambda u: 100 * u**3 - 100, lambda u: 300 * u**2),
    "a linear problem": (lambda u: u - 1, np.ones_like),
}


def _cost(name: str, F: Callable[..., Any], start: np.ndarray) -> tuple[int, float] | None:
    """The evaluations and the seconds, if it finds a root from F alone."""
    calls, x, begun = list[None](), start, time.perf_counter()

    def counted(x: np.ndarray) -> np.ndarray:
        calls.append(None)
        return F(x)

    if name == "root":
        x = snes_aa.root(counted, start, 0, SOLVED / 10, diagnose="off").x
    else:
        with suppress(ValueError, ArithmeticError):
            x = scipy.optimize.root(counted, start, method=name, options=PEERS[name]).x
    return (len(calls), time.perf_counter() - begun) if abs(F(x)).max() < SOLVED else None


def small_systems() -> str:
    # It brings Firedrake in, which the other processes can do without.
    from .small import systems

    rows, groups = [], (list(systems.cases()), list(systems.drawn_cases()))
    found = {
        name: [[_cost(name, F, start) for _, F, start in cases] for cases in groups]
        for name in ("root", *PEERS)
    }
    for name, (classic, drawn) in found.items():
        pairs = [pair for pair in zip(found["root"][1], drawn, strict=True) if all(pair)]
        ratios = [[own[n] / theirs[n] for own, theirs in pairs if own and theirs] for n in (0, 1)]
        medians = np.median([each for each in drawn if each], 0)
        rows.append(
            [name, *(str(sum(map(bool, each))) for each in (classic, drawn))]
            + [f"{medians[0]:.0f}", f"{1e3 * medians[1]:.2g}"]
            + [f"{geometric_mean(each):.3g}" for each in ratios]
        )
    header = ["solver", f"solved, of {len(groups[0])}", f"of {len(groups[1])} †"]
    return table(
        [*header, "evaluations †", "ms †", "our evaluations ÷ its †", "our time ÷ its †"], rows
    )


def _on_a_grid(name: str, solver: str) -> list[str]:
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (SIDE, SIDE)) * (SIDE + 1) ** 2
    matrix = sparse.kronsum(line, line).tocsc()
    source, slope = SOURCES[name]

    def F(u: np.ndarray) -> np.ndarray:
        return matrix @ u + source(u)

    def jacobian(u: np.ndarray) -> Any:
        return (matrix + sparse.diags(slope(u))).tocsc()

    solve, u, count = snes_aa.root, np.zeros(SIDE**2), 0
    first, begun = np.linalg.norm(F(u)), time.perf_counter()
    if solver == "root":
        result = solve(F, u, jac=jacobian)
        u, count = result.x, result.operators
    else:
        while np.linalg.norm(residual := F(u)) > 1e-8 * first:
            u, count = u - splu(jacobian(u)).solve(residual), count + 1
    seconds, peak = time.perf_counter() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert np.linalg.norm(F(u)) <= 1e-8 * first
    return [name, solver, f"{seconds:.2f}", str(count), f"{peak / 1024:.0f}"]


def large_systems() -> str:
    """Each in a process of its own, for its peak memory."""
    cases = [(name, solver) for name in SOURCES for solver in ("root", "Newton round splu")]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(_on_a_grid, cases, chunksize=1)
    return table([f"{SIDE**2:,} unknowns", "solver", "seconds", "factorisations", "MiB"], rows)


def checkpoints() -> str:
    rates = 1 - np.logspace(-9, 0, 50)

    def seconds(**options: Any) -> float:
        begun = time.perf_counter()
        options |= {"preset": "plain", "depth": 2, "diagnose": "off"}
        result = snes_aa.fixed_point(
            lambda x: rates * x + 1, 0 * rates, 0, 0, ITERATIONS, **options
        )
        assert len(result.history) > ITERATIONS
        return time.perf_counter() - begun

    with tempfile.TemporaryDirectory(dir=".") as folder:
        saved, unsaved = seconds(checkpoint=f"{folder}/checkpoint"), seconds()
    return f"{ITERATIONS:,} iterations: {saved:.2f} s with checkpoints, {unsaved:.2f} s without"


if __name__ == "__main__":
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        print(large_systems(), small_systems(), checkpoints(), sep="\n")
