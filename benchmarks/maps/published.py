"""Our versions of the problems in FixedPointTestProblems.jl, by Nicolas Lepage-Saucier.

The first six follow its definitions. The rest are of the same kinds, with seeded data of our own.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.special import softmax
from scipy.stats import norm, poisson

from .common import FixedPoint
from .fields import Grid


def hasselblad(weight: float = 0.25, mean: float = 2.0) -> FixedPoint:
    """EM for two Poisson laws, on Hasselblad's (1969) counts of death notices a day."""
    days, notices = np.array([162, 267, 271, 185, 111, 61, 27, 8, 3, 1]), np.arange(10)

    def g(x: np.ndarray) -> np.ndarray:
        if (x <= 0).any() or x[0] >= 1:
            return np.full(3, np.nan)
        shares = np.array([[x[0]], [1 - x[0]]]) * poisson.pmf(notices, x[1:, None])
        shares *= days / shares.sum(axis=0)
        totals = shares.sum(axis=1)
        return np.array([totals[0] / days.sum(), *(shares @ notices / totals)])

    return g, np.array([weight, 1.0, mean])


def diagonal_system(n: int = 100) -> FixedPoint:
    """Richardson's iteration, with eigenvalues spread evenly over (−1, 1)."""
    rates = 1 - 2 * np.arange(1, n + 1) / (n + 1)
    return lambda x: rates * x + 1, np.zeros(n)


def power_iteration(n: int = 100) -> FixedPoint:
    """For a matrix of ones plus diag(1, …, n). Each eigenvector is a fixed point."""

    def g(x: np.ndarray) -> np.ndarray:
        image = x.sum() + np.arange(1, n + 1) * x
        return image / abs(image).max()

    return g, np.ones(n)


def nearest_correlation() -> FixedPoint:
    """Higham's alternating projections, with Dykstra's correction, for his matrix mmb13."""
    above = [3.15946, 0.200885, 1.00195, -0.580897, 0.195261, 12.6826, 3.35052, 8.17548, 16.936]
    above += [-0.0470641, 0.680691, 1.04237, -0.788383, -0.140854, 0.720099]
    upper, given = np.triu_indices(6), np.eye(6)
    given[np.triu_indices(6, 1)] = above

    def g(x: np.ndarray) -> np.ndarray:
        shifted = np.zeros((6, 6))
        shifted[upper] = x[:21] - x[21:]
        values, vectors = np.linalg.eigh(shifted, "U")
        projected = vectors * np.maximum(values, 0) @ vectors.T
        correction = (projected - shifted)[upper]
        np.fill_diagonal(projected, 1)
        return np.concatenate([projected[upper], correction])

    return g, np.concatenate([given[upper], np.zeros(21)])


def bratu_jacobi(n: int = 100) -> FixedPoint:
    """Jacobi sweeps for −Δu = 6 exp(u)."""
    laplacian = Grid(n).laplacian.tocsr()
    diagonal = laplacian.diagonal()
    return lambda u: u + (6 * np.exp(u) - laplacian @ u) / diagonal, np.zeros(n * n)


def electric_field(n: int = 100, relaxation: float = 1.0) -> FixedPoint:
    """Sweeps for the potential of two charged plates: Jacobi's if ``relaxation`` is 0, else SOR."""
    grid, charge = Grid(n - 2), np.zeros((n, n))
    plate = slice(n // 4 - 1, 3 * n // 4)
    charge[n // 4 - 1, plate], charge[3 * n // 4 - 1, plate] = 2 / n / grid.h**2, -2 / n / grid.h**2
    load, matrix = charge[1:-1, 1:-1].ravel(), grid.laplacian.tocsr()
    splitting = sp.diags(matrix.diagonal() / (relaxation or 1))
    splitting = splitting + sp.tril(matrix, -1) if relaxation else splitting
    sweep = splu(sp.csc_matrix(splitting), permc_spec="NATURAL")
    return lambda u: u + sweep.solve(load - matrix @ u), load.copy()


def exchange_economy(goods: int = 10) -> FixedPoint:
    """Prices that clear the markets of five Cobb–Douglas households."""
    random = np.random.default_rng(0)
    owned, tastes = random.lognormal(size=(goods, 5)), random.uniform(size=(goods, 5))

    def g(prices: np.ndarray) -> np.ndarray:
        clearing = tastes @ (prices @ owned / tastes.sum(axis=0)) / owned.sum(axis=1)
        return clearing / clearing[0]

    return g, np.ones(goods)


def normal_mixture(gap: float = 2.0) -> FixedPoint:
    """EM for three normal laws in the plane: their means, covariances and two of their weights."""
    random = np.random.default_rng(0)
    centres = gap * np.array([[0, 0], [1, 0.3], [0.3, 1.2]])
    data = centres[random.choice(3, 600, p=[0.3, 0.45, 0.25])] + random.standard_normal((600, 2))

    def g(x: np.ndarray) -> np.ndarray:
        weights, laws = np.append(x[15:], 1 - x[15:].sum()), x[:15].reshape(3, 5)
        a, b, c = laws[:, 2:].T[..., None]
        u, v = (data.T - laws[:, :2, None]).transpose(1, 0, 2)
        determinant = a * c - b * b
        if min(weights.min(), a.min(), determinant.min()) <= 0:
            return np.full(17, np.nan)
        exponent = (c * u * u - 2 * b * u * v + a * v * v) / determinant + np.log(determinant)
        shares = softmax(np.log(weights)[:, None] - exponent / 2, axis=0)
        totals = shares.sum(axis=1)
        means = shares @ data / totals[:, None]
        u, v = (data.T - means[:, :, None]).transpose(1, 0, 2)
        spreads = [(shares * product).sum(axis=1) / totals for product in (u * u, u * v, v * v)]
        return np.append(np.column_stack([means, *spreads]), totals[:2] / len(data))

    laws = np.column_stack([1.5 * centres - 0.5, np.tile([2.0, 0.0, 2.0], (3, 1))])
    return g, np.append(laws, [1 / 3, 1 / 3])


def consumption_smoothing(discount: float = 0.95) -> FixedPoint:
    """Value iteration for a saver whose taste for spending varies at random."""
    budgets, shares = np.linspace(0.01, 3, 60), np.linspace(0, 1, 41)[1:]
    tastes = np.exp(norm.ppf((np.arange(7) + 0.5) / 7))
    spent = budgets[:, None] * shares

    def g(value: np.ndarray) -> np.ndarray:
        later = discount * np.interp(budgets[:, None] - spent + 1, budgets, value)
        return (tastes[:, None, None] * spent**0.2 + later).max(axis=2).mean(axis=0)

    return g, np.sqrt(budgets)


def ancestry(people: int = 40) -> FixedPoint:
    """EM for admixture of two populations, in logarithms, with a weak prior to keep it inside."""
    random = np.random.default_rng(0)
    truth = random.dirichlet([0.5, 0.5], people) @ random.uniform(0.1, 0.9, (2, 60))
    alleles = random.binomial(2, truth)

    def g(x: np.ndarray) -> np.ndarray:
        rates, shares = (
            1 / (1 + np.exp(-x[:120].reshape(2, 60))),
            softmax(x[120:].reshape(-1, 2), 1),
        )
        ones = alleles / (shares @ rates)
        zeros = (2 - alleles) / (shares @ (1 - rates))
        odds = (rates * (shares.T @ ones) + 0.1) / ((1 - rates) * (shares.T @ zeros) + 0.1)
        counts = shares * (ones @ rates.T + zeros @ (1 - rates).T) + 0.1
        return np.log(np.append(odds, counts))

    return g, random.standard_normal(120 + 2 * people) / 2


def interval_censoring(cells: int = 12) -> FixedPoint:
    """Turnbull's EM for lifetimes that are known only to lie in intervals."""
    random = np.random.default_rng(0)
    lifetimes = np.minimum(cells * random.weibull(1.5, 300) / 2.5, cells - 1).astype(int)
    first, last = lifetimes - random.integers(0, 4, 300), lifetimes + random.integers(0, 4, 300)
    covers = (first[:, None] <= np.arange(cells)) & (np.arange(cells) <= last[:, None])
    return lambda p: p * ((1 / (covers @ p)) @ covers) / 300, np.full(cells, 1 / cells)


def cavity_time_steps(n: int = 20, re: float = 100.0) -> FixedPoint:
    """Explicit time steps for the vorticity in a square cavity, with Thom's wall values."""
    grid = Grid(n)
    inverse, h = splu(grid.laplacian.tocsc()), grid.h
    step = min(h * h * re / 5, 2 / re)

    def g(inner: np.ndarray) -> np.ndarray:
        stream = np.pad(inverse.solve(inner).reshape(n, n), 1)
        w = np.pad(inner.reshape(n, n), 1)
        w[0], w[-1] = -2 * stream[1] / h**2, -2 * (stream[-2] + h) / h**2
        w[:, 0], w[:, -1] = -2 * stream[:, 1] / h**2, -2 * stream[:, -2] / h**2
        (w_y, w_x), (u, minus_v) = np.gradient(w, h), np.gradient(stream, h)
        diffusion = (np.diff(w, 2, 0)[:, 1:-1] + np.diff(w, 2, 1)[1:-1]) / (re * h**2)
        return inner + step * (diffusion - (u * w_x - minus_v * w_y)[1:-1, 1:-1]).ravel()

    return g, np.zeros(n * n)
