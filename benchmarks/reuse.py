"""What reuse auto costs, in a long run and at a large size: python -m benchmarks.reuse"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np

import snes_aa

from .markdown import table


def march(size: int, steps: int, memory_limit: float | None = None) -> Iterator[tuple[float, int]]:
    """For each time step, the stepper's own seconds, and its sweeps."""
    places, x = np.linspace(0, 1, size), np.ones(size)
    stepper = snes_aa.Stepper(reuse="auto", memory_limit=memory_limit)
    for n in range(steps):
        rates, load = 0.6 * np.sin(40 * places + n / 200), 2 + np.sin(n * n * places % 7)
        started = time.perf_counter()
        x, sweeps = stepper.predict(x), 0
        seconds = time.perf_counter() - started
        while not stepper.converged:
            image, started = rates * x + load, time.perf_counter()
            x, sweeps = stepper.step(x, image), sweeps + 1
            seconds += time.perf_counter() - started
        yield seconds, sweeps


def long_run(size: int, steps: int) -> str:
    rows, run = [], march(size, steps)
    tracemalloc.start()
    for fifth in range(5):
        seconds, sweeps = np.sum([next(run) for _ in range(steps // 5)], 0)
        held = tracemalloc.get_traced_memory()[0] / (8 * size)
        rows.append(
            [f"{(fifth + 1) * steps // 5:,}", f"{1e3 * seconds / sweeps:.2f}", f"{held:.0f}"]
        )
    tracemalloc.stop()
    return table([f"time steps, n = {size:,}", "ms a sweep, while traced", "vectors held"], rows)


def with_full_history(size: int, mib: float) -> float:
    """The seconds of a step with no reuse, in a solve that is long enough to fill that memory."""
    rates, x, seconds = 1 - np.geomspace(1e-6, 1, size), np.zeros(size), []
    stepper = snes_aa.Stepper(memory_limit=mib, depth_policy="unbounded")
    for _ in range(round(mib * 2**20 / x.nbytes / 2) + 20):
        image, started = rates * x + 1, time.perf_counter()
        x = stepper.step(x, image)
        seconds.append(time.perf_counter() - started)
    return float(np.mean(seconds[-20:]))


def large(size: int, vectors: int) -> list[str]:
    mib = vectors * 8 * size / 2**20
    seconds, sweeps = np.sum(list(march(size, 12, mib))[6:], 0)
    ours, plain = seconds / sweeps, with_full_history(size, mib)
    return [f"{mib:.0f}", f"{1e3 * ours:.1f}", f"{1e3 * plain:.1f}", f"{ours / plain:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5000, help="those of the long run")
    parser.add_argument("--size", type=float, default=1e6, help="the large one")
    flags = parser.parse_args()
    print(long_run(2000, flags.steps))
    header = [f"memory_limit, n = {flags.size:,.0f}", "ms a step", "with no reuse", "ratio"]
    with warnings.catch_warnings(action="ignore", category=snes_aa.SolverWarning):
        print(table(header, [large(round(flags.size), vectors) for vectors in (100, 300)]))


if __name__ == "__main__":
    main()
