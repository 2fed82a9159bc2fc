"""The solver's own time a step, the map excluded: python -m benchmarks.step_cost

Run it under mpiexec for more ranks. It prints a Markdown table, in milliseconds.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from snes_aa import basis

from . import kinsol
from .solvers import PLUGIN, make_snes

COMM = MPI.COMM_WORLD
HEADER = (
    "n",
    "m",
    "snes-aa",
    "PETSc",
    "KINSOL",
    "÷ PETSc",
    "÷ KINSOL",
    "worst case",
    "read 2m",
    "vectors",
)
CASES = (
    *((10**3, m) for m in (5, 10, 30, 200)),
    *((10**4, m) for m in (10, 200)),
    *((10**5, m) for m in (10, 30, 200)),
    *((10**6, m) for m in (5, 10, 30, 100, 200)),
    *((10**7, m) for m in (10, 30)),
)


class TimedMap:
    """A slow linear map. It adds up the time spent outside it, once the history is full."""

    def __init__(self, n: int, m: int) -> None:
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


def time_snes(n: int, m: int, options: dict[str, Any]) -> float:
    g = TimedMap(n, m)

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        g(x.array_r, f.array_w, residual=True)

    limits = {"snes_max_it": g.warm_up + g.steps, "snes_divergence_tolerance": 1e300}
    snes = make_snes(function, g.x, options | limits)
    snes.solve(None, g.x)
    snes.destroy()
    return g.milliseconds()


def time_ours(n: int, m: int, **extra: Any) -> float:
    options = {"preset": "plain", "depth": m, "safeguard": 0.25, **extra}
    return time_snes(n, m, PLUGIN | {f"snes_aa_{name}": value for name, value in options.items()})


def time_our_worst(n: int, m: int) -> float:
    """As if every column were so ill-conditioned that it had to be orthogonalised."""
    usual, basis.AMPLIFICATION = basis.AMPLIFICATION, 0
    try:
        return time_ours(n, m)
    finally:
        basis.AMPLIFICATION = usual


def time_petsc(n: int, m: int) -> float:
    return time_snes(n, m, {"snes_type": "anderson", "snes_anderson_m": m})


def time_kinsol(n: int, m: int, orthogonalisation: str) -> float:
    g = TimedMap(n, m)
    # KINSOL has no cycle to average over, and is slow enough.
    g.warm_up, g.steps = m + 2, min(g.steps, max(10**6 // n, 6))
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


def vectors_held(n: int, m: int) -> float:
    """Our peak memory in vectors. The map's own array is not counted."""
    tracemalloc.start()
    time_ours(n, m)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return COMM.allreduce(peak) / (8 * n) - 1


def row(n: int, m: int, peers: bool) -> str:
    def least(timer: Callable[..., float], *arguments: Any) -> float:
        return min(timer(n, m, *arguments) for _ in range(3 if n * m <= 10**6 else 1))

    ours, cells = least(time_ours), ["–"] * 4
    if peers:
        petsc = least(time_petsc)
        best = min(least(time_kinsol, name) for name in kinsol.ORTHOGONALISATIONS)
        cells = [f"{petsc:.3g}", f"{best:.3g}", f"{ours / petsc:.2f}", f"{ours / best:.2f}"]
    memory = f"{vectors_held(n, m):.0f}" if n >= 10**6 and COMM.size == 1 else "–"
    others = (f"{least(time_our_worst):.3g}", f"{time_reading(n, m):.2g}", memory)
    cells = [f"{n:,}", str(m), f"{ours:.3g}", *cells, *others]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs=2, type=float, action="append", metavar=("N", "M"))
    parser.add_argument("--no-peers", action="store_true")
    flags = parser.parse_args()
    PETSc.Sys.Print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for n, m in flags.case or CASES:
        PETSc.Sys.Print(row(int(n), int(m), not flags.no_peers))


if __name__ == "__main__":
    main()
