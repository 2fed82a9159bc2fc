"""Maps that keep x positive, and that fail or mislead elsewhere."""

import numpy as np

from .common import FixedPoint


def least_squares_data(seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(seed)
    return random.uniform(size=(30, 10)), random.uniform(size=30)


def multiplicative_update(seed: int) -> FixedPoint:
    """Non-negative least squares. Any entry can be stuck at zero, and some belong there."""
    matrix, data = least_squares_data(seed)
    return lambda x: x * (data @ matrix) / (matrix @ x @ matrix), np.ones(10)


def endogenous_grid(aversion: float = 5.0) -> FixedPoint:
    """Carroll's step for the consumption of a saver with a risky income."""
    assets = 40 * np.linspace(0, 1, 40) ** 3
    cash, incomes, chances = 0.3 + assets, np.array([0.3, 1, 1.4]), np.array([0.1, 0.725, 0.175])

    def line(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        beyond = y[-1] + (at - x[-1]) * (y[-1] - y[-2]) / (x[-1] - x[-2])
        return np.where(at > x[-1], beyond, np.interp(at, x, y))

    def g(c: np.ndarray) -> np.ndarray:
        later = line(1.01 * assets[:, None] + incomes, cash, c)
        now = (0.975 * 1.01 * later**-aversion @ chances) ** (-1 / aversion)
        return line(cash, np.append(0, assets + now), np.append(0, now))

    return g, cash.copy()
