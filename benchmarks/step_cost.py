"""The solver's own time a step, the map excluded: python -m benchmarks.step_cost

Run it under mpiexec for more ranks. It prints Markdown tables, in milliseconds.
"""

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from snes_aa.methods.anderson import penalty
from snes_aa.methods.anderson.history import basis

from .maps import kinsol
from .maps.solvers import PLUGIN, make_snes
from .markdown import heading, line

COMM, BEND = MPI.COMM_WORLD, 0.5
HEADER = (
    "n",
    "m",
    "default",
    "plain",
    "PETSc",
    "KINSOL",
    "default ÷ PETSc",
    "the same, penalty suspended",
    "plain ÷ PETSc",
    "plain ÷ KINSOL",
    "worst case",
    "read 2m",
    "vectors",
)
CASES = (
    *((10**3, m) for m in (5, 10, 200)),
    (10**4, 10),
    *((10**5, m) for m in (10, 200)),
    *((10**6, m) for m in (5, 10, 30, 100, 200)),
    *((10**7, m) for m in (10, 30)),
)
FILTERS: tuple[dict[str, float], ...] = (
    {"safeguard": 0},
    {"safeguard": 0.25},
    {"safeguard": 0.25, "length_filter": 1e8},
    {"safeguard": 0, "condition_filter": 1e8},
    {"safeguard": 0, "svd_tol": 1e-8},
)


class TimedMap:
    """A slow map, linear but for a ``bend``. It times the solver, once the history is full."""

    def __init__(self, n: int, m: int, bend: float = BEND) -> None:
        self.bend = bend
        self.x = PETSc.Vec().createMPI(n)
        self.size = self.x.getLocalSize()
        self.rates = 1 - 10 ** np.random.default_rng(COMM.rank).uniform(-5, 0, self.size)
        # Whole cycles of our compression, so that its cost is shared out fairly.
        cycle = max(m // 3, 3)
        self.warm_up, self.steps = m + cycle + 2, cycle * max(10**6 // (n * cycle), 12 // cycle, 1)
        self.steps = min(self.steps, cycle * max(300 // cycle, 1))
        self.calls, self.seconds, self.left = 0, 0.0, 0.0

    def __call__(self, x: np.ndarray, out: np.ndarray, residual: bool) -> bool:
        entered = time.perf_counter()
        if self.calls > self.warm_up:
            self.seconds += entered - self.left
        np.multiply(x, self.rates, out=out)
        out += 1
        if self.bend:
            out -= self.bend * (1 - self.rates) * np.sin(x)
        if residual:
            np.subtract(x, out, out=out)
        self.calls += 1
        COMM.barrier()
        self.left = time.perf_counter()
        return self.calls <= self.warm_up + self.steps

    def milliseconds(self) -> float:
        if self.calls != self.warm_up + self.steps + 1:
            raise RuntimeError("the solver stopped early")
        return 1e3 * COMM.allreduce(self.seconds, MPI.MAX) / self.steps


def time_snes(n: int, m: int, options: dict[str, Any], bend: float = BEND) -> float:
    g = TimedMap(n, m, bend)

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        g(x.array_r, f.array_w, residual=True)

    limits = {"snes_max_it": g.warm_up + g.steps, "snes_divergence_tolerance": 1e300}
    limits |= {"snes_rtol": 0, "snes_stol": 0}
    snes = make_snes(function, g.x, options | limits)
    snes.solve(None, g.x)
    snes.destroy()
    return g.milliseconds()


def time_ours(n: int, m: int, **filters: float) -> float:
    options = {"preset": "plain", "depth": m, "safeguard": 0.25, **filters}
    return time_snes(n, m, PLUGIN | {f"snes_aa_{name}": value for name, value in options.items()})


def time_suspended(n: int, m: int) -> float:
    """On a linear map, as in a long crawl."""
    return time_snes(n, m, PLUGIN | {"snes_aa_depth": m}, bend=0)


def time_default(n: int, m: int) -> float:
    """The penalty is held on, though the map flattens near its fixed point."""
    with mock.patch.object(penalty, "IDLE", 0):
        return time_snes(n, m, PLUGIN | {"snes_aa_depth": m})


def our_worst(n: int, m: int) -> tuple[float, float]:
    """Time, and peak memory in vectors, if every column had to be orthogonalised."""
    usual, basis.AMPLIFICATION = basis.AMPLIFICATION, 0
    # Tracing would slow a small problem down.
    if n >= 10**6:
        tracemalloc.start()
    try:
        # The map's own array is not counted.
        return time_ours(n, m), COMM.allreduce(tracemalloc.get_traced_memory()[1]) / (8 * n) - 1
    finally:
        tracemalloc.stop()
        basis.AMPLIFICATION = usual


def time_petsc(n: int, m: int) -> float:
    return time_snes(n, m, {"snes_type": "anderson", "snes_anderson_m": m})


def time_kinsol(n: int, m: int, orthogonalisation: str) -> float:
    g = TimedMap(n, m)
    # KINSOL has no cycle to average over, and is slow enough.
    g.warm_up, g.steps = m + 2, min(g.steps, max(10**6 // (n * m), 3))
    kinsol.solve(lambda x, out: g(x, out, False), np.zeros(g.size), m, orthogonalisation, COMM)
    return g.milliseconds()


def time_reading(n: int, m: int) -> float:
    block, seconds = np.ones((2 * m, n // COMM.size)), []
    for _ in range(5):
        COMM.barrier()
        started = time.perf_counter()
        block @ block[0]
        seconds.append(COMM.allreduce(time.perf_counter() - started, MPI.MAX))
    return 1e3 * min(seconds)


def row(n: int, m: int) -> str:
    timers: list[Callable[[int, int], float]] = [time_ours, time_petsc, lambda *_: math.nan]
    timers += [time_default, time_suspended]
    # On the largest cases KINSOL's four variants would take minutes.
    if n * m <= 10**8:
        variant = min(kinsol.ORTHOGONALISATIONS, key=partial(time_kinsol, n, m))
        timers[2] = partial(time_kinsol, orthogonalisation=variant)
    # In turns, so that a slow spell of the machine falls on all.
    rounds = 5 if n * m <= 10**7 else 2
    ours, petsc, best, default, suspended = np.min(
        [[timer(n, m) for timer in timers] for _ in range(rounds)], axis=0
    )
    worst, vectors = our_worst(n, m)
    cells = [f"{n:,}", str(m), *(f"{value:.3g}" for value in (default, ours, petsc, best))]
    cells += [f"{value / petsc:.2f}" for value in (default, suspended, ours)]
    cells += [f"{ours / best:.2f}", f"{worst:.3g}"]
    cells += [f"{time_reading(n, m):.3g}", f"{vectors:.0f}" if vectors > 0 else "–"]
    return line(*cells).replace("nan", "–")


def filter_row(filters: dict[str, float]) -> str:
    """On so short a vector, nearly all of a deep step is small dense work."""
    words = ", ".join(f"{name} {value:g}" for name, value in filters.items())
    return line(words, f"{min(time_ours(1000, 200, **filters) for _ in range(2)):.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs=2, type=float, action="append", metavar=("N", "M"))
    parser.add_argument("--filters", action="store_true", help="the dense work at depth 200")
    flags = parser.parse_args()
    if flags.filters:
        PETSc.Sys.Print(heading("filters", "ms a step"))
        for filters in FILTERS:
            PETSc.Sys.Print(filter_row(filters))
        return
    PETSc.Sys.Print(heading(*HEADER))
    for n, m in flags.case or CASES:
        PETSc.Sys.Print(row(int(n), int(m)))


if __name__ == "__main__":
    main()
