"""Small maps on plain arrays, for tests with PETSc and without."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np


def smooth_map(n=40, seed=0, strength=0.9):
    """A nonlinear contraction whose Jacobian has eigenvalues all over a disc."""
    random = np.random.default_rng(seed)
    mixing = strength * np.linalg.qr(random.standard_normal((n, n)))[0]
    shift = random.standard_normal(n)
    return lambda x: mixing @ (0.8 * x + 0.2 * np.sin(x)) + shift


def diffusion(n=12, load=30.0):
    """−(a(u) u')' = load with a = 1 + u²: F, Picard's operator and the solution."""
    difference = np.diff(np.eye(n + 2)[:, 1:-1], axis=0)
    mean = abs(difference) / 2

    def picard(u):
        return difference.T @ ((1 + (mean @ u) ** 2)[:, None] * difference)

    def F(u):
        return picard(u) @ u - load / (n + 1) ** 2

    def newton(u):
        return picard(u) + difference.T @ ((2 * (mean @ u) * (difference @ u))[:, None] * mean)

    solution = np.ones(n)
    for _ in range(30):
        solution -= np.linalg.solve(newton(solution), F(solution))
    return F, picard, newton, solution


# By its path, since importing the benchmarks needs Firedrake.
small_systems = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "small" / "systems.py"))
)
