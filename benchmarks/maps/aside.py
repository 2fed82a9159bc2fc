"""The families that are set aside. They are run only once the defaults are fixed."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_banded
from scipy.special import softmax, xlogy

from .common import FixedPoint
from .fields import Grid


def richards(step: float) -> FixedPoint:
    """One time step of water soaking into a van Genuchten soil, by the L-scheme."""
    n, h, before = 80, 1 / 80, np.full(80, -2.0)

    def saturation(head: np.ndarray) -> np.ndarray:
        return (1 + (2 * np.minimum(head, 0)) ** 2) ** -0.5

    def g(head: np.ndarray) -> np.ndarray:
        full = np.concatenate([[-2.0], head, [-0.1]])
        wet = saturation((full[1:] + full[:-1]) / 2)
        k = np.sqrt(wet) * (1 - np.sqrt(1 - wet**2)) ** 2
        residual = (saturation(head) - saturation(before)) / step
        residual -= np.diff(k * (np.diff(full) / h + 1)) / h
        bands = np.array([-k[:-1], k[:-1] + k[1:] + 0.8 * h * h / step, -k[1:]]) / h**2
        return head - solve_banded((1, 1), bands, residual)

    return g, before[:n].copy()


def glowing_slab(thickness: float) -> FixedPoint:
    """Conduction and grey radiation in a slab: a transport sweep, and then the temperature."""
    n = 60
    cosines, weights = np.polynomial.legendre.leggauss(8)
    cosines, weights, width = (cosines + 1) / 2, weights / 2, thickness / n
    distance = width * abs(np.arange(n)[:, None] - np.arange(n))
    fade = np.exp(-(distance[..., None] - width / 2).clip(0) / cosines)
    kernel = (fade - np.exp(-(distance[..., None] + width / 2) / cosines)) @ weights / 2
    kernel += np.diag(kernel.diagonal())
    inflow = np.exp(-width * (np.arange(n)[:, None] + 0.5) / cosines) @ weights / 2
    stencil = 0.05 / width**2 * np.outer([-1, 2, -1], np.ones(n))
    wall = 0.05 / width**2 * np.eye(n)[0]

    def g(temperature: np.ndarray) -> np.ndarray:
        absorbed = inflow + kernel @ temperature**4
        bands = stencil + np.outer([0, 1, 0], 4 * temperature**3)
        return solve_banded((1, 1), bands, absorbed + 3 * temperature**4 + wall)

    return g, np.full(n, 0.5)


def random_magnet(coupling: float) -> FixedPoint:
    """Mean-field spins on a square in a weak random field: there are several fixed points."""
    grid, random = Grid(12), np.random.default_rng(0)
    neighbours = 4 * np.eye(grid.size) - grid.h**2 * grid.laplacian.toarray()
    field = 0.05 * random.standard_normal(grid.size)
    return lambda m: np.tanh(coupling * (neighbours @ m) + field), np.full(grid.size, 0.05)


def channel_capacity(inputs: int) -> FixedPoint:
    """Blahut and Arimoto's iteration for a random channel. Some inputs go unused."""
    channel = np.random.default_rng(0).dirichlet(np.full(12, 0.5), inputs)

    def g(p: np.ndarray) -> np.ndarray:
        weighted = p * np.exp(xlogy(channel, channel / (p @ channel)).sum(axis=1))
        return weighted / weighted.sum()

    return g, np.full(inputs, 1 / inputs)


def demand_inversion(spread: float) -> FixedPoint:
    """Berry, Levinsohn and Pakes's contraction, from market shares to mean utilities."""
    random = np.random.default_rng(0)
    tastes = spread * random.standard_normal((200, 3)) @ random.standard_normal((3, 40))

    def shares(utility: np.ndarray) -> np.ndarray:
        return softmax(np.pad(utility + tastes, ((0, 0), (0, 1))), axis=1).mean(axis=0)[:-1]

    observed = np.log(shares(random.standard_normal(40) - 1))
    return lambda utility: utility + observed - np.log(shares(utility)), np.zeros(40)


def box_splitting(penalty: float) -> FixedPoint:
    """Douglas–Rachford splitting for a quadratic programme on a box: not smooth."""
    random = np.random.default_rng(0)
    root = random.standard_normal((70, 60))
    load, factor = 8 * random.standard_normal(60), cho_factor(root.T @ root + penalty * np.eye(60))

    def g(z: np.ndarray) -> np.ndarray:
        inside = np.clip(z, -0.3, 0.3)
        return z + cho_solve(factor, load + penalty * (2 * inside - z)) - inside

    return g, np.zeros(60)
