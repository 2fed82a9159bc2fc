"""The 23 classic small systems of Moré, Garbow, Hillstrom and Burkardt.

Each is F and its standard start. F takes complex arguments, so that its Jacobian is exact.
"""

from collections.abc import Callable, Iterator

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
N = 10
STEPS = np.arange(1, N + 1)
GRID = STEPS / (N + 1)


def jacobian(F: Function, x: np.ndarray) -> np.ndarray:
    """By the complex step."""
    return np.column_stack([F(x + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(x))])


def _neighbours(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padded = np.concatenate([[0], x, [0]])
    return padded[:-2], padded[2:]


def rosenbrock(x: np.ndarray) -> np.ndarray:
    return np.append(1 - x[0], 10 * (x[1:] - x[:-1] ** 2))


def powell_singular(x: np.ndarray) -> np.ndarray:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def powell_badly_scaled(x: np.ndarray) -> np.ndarray:
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])


def wood(x: np.ndarray) -> np.ndarray:
    a, b, c, d = x
    first, second = b - a**2, d - c**2
    return np.array(
        [
            -200 * a * first - (1 - a),
            200 * first + 20.2 * (b - 1) + 19.8 * (d - 1),
            -180 * c * second - (1 - c),
            180 * second + 20.2 * (d - 1) + 19.8 * (b - 1),
        ]
    )


def helical_valley(x: np.ndarray) -> np.ndarray:
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]])


def watson(x: np.ndarray) -> np.ndarray:
    """Half the gradient of Watson's sum of squares."""
    t = np.arange(1, 30) / 29
    value = x[0] + x[1] * t
    misfit, last = x[1] - value**2 - 1, x[1] - x[0] ** 2 - 1
    along = np.array([-2 * value, 1 - 2 * value * t]) @ misfit
    return along + np.array([x[0] * (1 - 2 * last), last])


def chebyquad(x: np.ndarray) -> np.ndarray:
    y = 2 * x - 1
    return np.array([y.mean(), (2 * y**2 - 1).mean() + 1 / 3])


def brown_almost_linear(x: np.ndarray) -> np.ndarray:
    return np.append(x[:-1] + x.sum() - (N + 1), x.prod() - 1)


def boundary_value(x: np.ndarray) -> np.ndarray:
    left, right = _neighbours(x)
    return 2 * x - left - right + (x + GRID + 1) ** 3 / (2 * (N + 1) ** 2)


def integral_equation(x: np.ndarray) -> np.ndarray:
    kernel = np.minimum.outer(GRID, GRID) * (1 - np.maximum.outer(GRID, GRID))
    return x + kernel @ (x + GRID + 1) ** 3 / (2 * (N + 1))


def trigonometric(x: np.ndarray) -> np.ndarray:
    return N - np.cos(x).sum() + STEPS * (1 - np.cos(x)) - np.sin(x)


def variably_dimensioned(x: np.ndarray) -> np.ndarray:
    total = STEPS @ (x - 1)
    return x - 1 + STEPS * total * (1 + 2 * total**2)


def broyden_tridiagonal(x: np.ndarray) -> np.ndarray:
    left, right = _neighbours(x)
    return (3 - 2 * x) * x - left - 2 * right + 1


def broyden_banded(x: np.ndarray) -> np.ndarray:
    band = np.tri(N, k=1) - np.tri(N, k=-6) - np.eye(N)
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def hammarling(x: np.ndarray) -> np.ndarray:
    """The square root of a matrix that is nearly nilpotent."""
    root = x.reshape(n := round(len(x) ** 0.5), n)
    square = 1e-4 * np.eye(n)
    square[0, 1] = 1
    return (root @ root - square).ravel()


def dennis_schnabel(x: np.ndarray) -> np.ndarray:
    return np.array([x.sum() - 3, x @ x - 9])


def sample_18(x: np.ndarray) -> np.ndarray:
    shares = -np.expm1(-(x**2)) / np.where(x == 0, 1, x)
    return np.array([x[1] ** 2 * shares[0], x[0] * shares[1]])


def sample_19(x: np.ndarray) -> np.ndarray:
    return x * (x @ x)


def double_root(x: np.ndarray) -> np.ndarray:
    return x * (x - 5) ** 2


def freudenstein_roth(x: np.ndarray) -> np.ndarray:
    a, b = x
    return np.array([a - b**3 + 5 * b**2 - 2 * b - 13, a + b**3 + b**2 - 14 * b - 29])


def boggs(x: np.ndarray) -> np.ndarray:
    return np.array([x[0] ** 2 - x[1] + 1, x[0] - np.cos(np.pi * x[1] / 2)])


def chandrasekhar(x: np.ndarray) -> np.ndarray:
    angles = (STEPS - 0.5) / N
    return x - 1 / (1 - 0.9 / (2 * N) * (angles[:, None] / np.add.outer(angles, angles)) @ x)


SYSTEMS: dict[str, tuple[Function, object]] = {
    "rosenbrock": (rosenbrock, [-1.2] + [1] * (N - 1)),
    "powell_singular": (powell_singular, [3, -1, 0, 1]),
    "powell_badly_scaled": (powell_badly_scaled, [0, 1]),
    "wood": (wood, [-3, -1, -3, -1]),
    "helical_valley": (helical_valley, [-1, 0, 0]),
    "watson": (watson, [0, 0]),
    "chebyquad": (chebyquad, [1 / 3, 2 / 3]),
    "brown_almost_linear": (brown_almost_linear, [0.5] * N),
    "boundary_value": (boundary_value, GRID * (GRID - 1)),
    "integral_equation": (integral_equation, GRID * (GRID - 1)),
    "trigonometric": (trigonometric, [1 / N] * N),
    "variably_dimensioned": (variably_dimensioned, 1 - STEPS / N),
    "broyden_tridiagonal": (broyden_tridiagonal, [-1] * N),
    "broyden_banded": (broyden_banded, [-1] * N),
    "hammarling_2": (hammarling, np.eye(2).ravel()),
    "hammarling_3": (hammarling, np.eye(3).ravel()),
    "dennis_schnabel": (dennis_schnabel, [1, 5]),
    "sample_18": (sample_18, [2, 2]),
    "sample_19": (sample_19, [3, 3]),
    "double_root": (double_root, [1]),
    "freudenstein_roth": (freudenstein_roth, [0.5, -2]),
    "boggs": (boggs, [1, 0]),
    "chandrasekhar": (chandrasekhar, [1] * N),
}


def cases() -> Iterator[tuple[str, Function, np.ndarray]]:
    """From 1, 10 and 100 times each start. As in MINPACK, a start of zero becomes the factor."""
    for name, (F, given) in SYSTEMS.items():
        start = np.array(given, float)
        for factor in (1, 10, 100):
            is_zero = factor > 1 and not start.any()
            yield f"{name} x{factor}", F, start + factor if is_zero else factor * start


def drawn_cases() -> Iterator[tuple[str, Function, np.ndarray]]:
    """From four random starts each, up to ten times as far out as the standard one."""
    random = np.random.default_rng(0)
    for name, (F, given) in SYSTEMS.items():
        start = np.array(given, float)
        for draw in range(4):
            spread = 10 ** random.uniform(-0.5, 1) * max(abs(start).max(), 1)
            yield f"{name} draw {draw}", F, start + spread * random.standard_normal(len(start))
