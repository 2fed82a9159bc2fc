"""Maps from statistics, optimisation and control, on seeded synthetic data."""

import numpy as np
from scipy.special import expit
from scipy.stats import poisson

from .common import FixedPoint


def poisson_mixture(gap: float) -> FixedPoint:
    """EM for three overlapping Poisson laws. The unknowns are their weights and means."""
    counts = np.arange(40)[:, None]
    observed = poisson.pmf(counts, 1 + gap * np.arange(3)) @ [0.3, 0.5, 0.2]

    def g(x: np.ndarray) -> np.ndarray:
        if (x <= 0).any():
            return np.full(6, np.nan)
        shares = x[:3] * np.exp(counts * np.log(x[3:]) - x[3:])
        shares *= (observed / shares.sum(axis=1))[:, None]
        weights = shares.sum(axis=0)
        return np.concatenate([weights, counts[:, 0] @ shares / weights])

    return g, np.array([1 / 3, 1 / 3, 1 / 3, 0.5, 2.0, 8.0])


def tensor_als(collinearity: float) -> FixedPoint:
    """Alternating least squares for a noisy rank-3 tensor. Collinear factors make swamps."""
    random = np.random.default_rng(0)
    mixing = np.linalg.cholesky(collinearity + (1 - collinearity) * np.eye(3)).T
    truth = np.linalg.qr(random.standard_normal((3, 20, 3)))[0] @ mixing
    tensor = np.einsum("ir,jr,kr->ijk", *truth) + 2e-4 * random.standard_normal((20, 20, 20))

    def g(x: np.ndarray) -> np.ndarray:
        factors = x.reshape(3, 20, 3).copy()
        for mode in range(3):
            first, second = np.delete(factors, mode, axis=0)
            products = (first[:, None] * second).reshape(400, 3)
            load = np.moveaxis(tensor, mode, 0).reshape(20, 400) @ products
            factors[mode] = np.linalg.solve(products.T @ products, load.T).T
        return factors.ravel()

    return g, random.uniform(size=180) / 3


def value_iteration(discount: float) -> FixedPoint:
    """Bellman's operator for a sparse random decision process: piecewise linear."""
    random = np.random.default_rng(0)
    successors = (np.arange(200)[:, None] + random.integers(-6, 7, (5, 200, 3))) % 200
    chances, rewards = random.dirichlet(np.ones(3), (5, 200)), random.standard_normal((5, 200))

    def g(value: np.ndarray) -> np.ndarray:
        return (rewards + discount * (chances * value[successors]).sum(axis=2)).max(axis=0)

    return g, np.zeros(200)


def logistic_descent(ridge: float) -> FixedPoint:
    """Gradient descent for logistic regression, with badly scaled features."""
    random = np.random.default_rng(0)
    features = random.standard_normal((400, 60)) * np.logspace(0, -1.5, 60)
    labels = random.uniform(size=400) < expit(features @ (2 * random.standard_normal(60)))
    rate = 1 / (np.linalg.norm(features, 2) ** 2 / 1600 + ridge)

    def g(x: np.ndarray) -> np.ndarray:
        return x - rate * ((expit(features @ x) - labels) @ features / 400 + ridge * x)

    return g, np.zeros(60)


def lasso(penalty: float) -> FixedPoint:
    """Iterative soft thresholding: not smooth. ``penalty`` is relative to the one that gives 0."""
    random = np.random.default_rng(0)
    matrix = random.standard_normal((80, 200))
    data = matrix[:, :12] @ random.standard_normal(12) + 0.05 * random.standard_normal(80)
    rate = 1 / np.linalg.norm(matrix, 2) ** 2
    threshold = rate * penalty * abs(data @ matrix).max()

    def g(x: np.ndarray) -> np.ndarray:
        moved = x - rate * (matrix @ x - data) @ matrix
        return np.sign(moved) * np.maximum(abs(moved) - threshold, 0)

    return g, np.zeros(200)
