"""Maps with several fixed points, of which plain iteration finds the one that is wanted."""

import numpy as np
from scipy.linalg import solve_banded

from .common import FixedPoint, Map
from .fields import Grid


def magnet(coupling: float, start: float) -> FixedPoint:
    """The Curie–Weiss magnetisation: zero repels, and the answer has a mirror image."""
    return lambda x: np.tanh(coupling * x), np.array([start], float)


def gap_equation(start: float) -> FixedPoint:
    """The energy gap of a superconductor. The normal state, zero, repels."""
    levels = (np.arange(400) + 0.5) / 400

    def g(gap: np.ndarray) -> np.ndarray:
        energies = np.hypot(levels, gap)
        return 0.3 * gap * np.mean(np.tanh(energies / 0.04) / energies)

    return g, np.array([start], float)


def _reaction(n: int, diffusion: float, lagged: Map) -> Map:
    """u ← (−ε D² + 1 + lagged(u))⁻¹ 2u, on n inner points of the unit interval."""
    stencil = diffusion * (n + 1) ** 2 * np.outer([-1, 2, -1], np.ones(n))
    return lambda u: solve_banded((1, 1), stencil + np.outer([0, 1, 0], 1 + lagged(u)), 2 * u)


def allen_cahn(start: float, waves: int = 1) -> FixedPoint:
    return _reaction(99, 0.002, np.square), start * np.sin(waves * np.pi * np.arange(1, 100) / 100)


def allen_cahn_square(start: float) -> FixedPoint:
    """From a guess that is mostly, but not everywhere, positive."""
    grid = Grid(15)
    y = grid.x.reshape(15, 15).T.ravel()

    def g(u: np.ndarray) -> np.ndarray:
        matrix = (0.01 * grid.laplacian).tolil()
        matrix.setdiag(matrix.diagonal() + 1 + u**2)
        return grid.solve(matrix, 2 * u)

    return g, start * np.sin(np.pi * y) * (
        np.sin(np.pi * grid.x) + 0.8 * np.sin(2 * np.pi * grid.x)
    )


def logistic_growth(start: float) -> FixedPoint:
    """A population between hostile walls. Extinction repels."""
    return _reaction(49, 0.03, lambda u: u), start * np.sin(np.pi * np.arange(1, 50) / 50)


def double_wells(seed: int) -> FixedPoint:
    """Gradient descent for a chain of coupled double wells, from a random place."""
    start = np.random.default_rng(seed).standard_normal(8) / 2
    return lambda x: x - 0.2 * (x**3 - x + 0.1 * (2 * x - np.roll(x, 1) - np.roll(x, -1))), start
