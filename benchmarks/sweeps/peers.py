"""Our own small versions of the schemes that coupling libraries offer, with their usual settings.

They follow Küttler and Wall (Aitken), Degroote et al. (IQN-ILS) with Haelterman et al.'s QR2
filter, and Lindner et al. (IQN-IMVJ). The first sweep with no data is relaxed by ω.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

# The weights of the last solutions in a guess of each order.
EXTRAPOLATIONS = ([1], [2, -1], [3, -3, 1])


# It gives g(x), and whether x has converged.
Sweep = Callable[[np.ndarray], tuple[np.ndarray, bool]]


class Scheme(Protocol):
    def solve(self, sweep: Sweep, last: np.ndarray) -> None:
        """Sweep until a time step has converged, after the ``last`` one's solution."""


class Peer(ABC):
    def __init__(self, order: int, relaxation: float) -> None:
        self._order, self._relaxation = order, relaxation
        self._solutions: list[np.ndarray] = []
        self._residuals: list[np.ndarray] = []
        self._images: list[np.ndarray] = []

    def solve(self, sweep: Sweep, last: np.ndarray) -> None:
        self._solutions = [last, *self._solutions][: self._order + 1]
        self._residuals, self._images = [], []
        x = np.dot(EXTRAPOLATIONS[len(self._solutions) - 1], self._solutions)
        while not (found := sweep(x))[1]:
            x = self.step(x, found[0])
        self.end(x, found[0])

    @abstractmethod
    def step(self, x: np.ndarray, image: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def end(self, x: np.ndarray, image: np.ndarray) -> None: ...

    def _columns(self, x: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This time step's differences of residuals and of images, as rows, newest first."""
        self._residuals.insert(0, image - x)
        self._images.insert(0, image)
        return -np.diff(self._residuals, axis=0), -np.diff(self._images, axis=0)


class Aitken(Peer):
    _factor = np.inf

    def step(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        changes, _ = self._columns(x, image)
        if len(changes):
            self._factor *= -(self._residuals[1] @ changes[0]) / (changes[0] @ changes[0])
        else:
            self._factor = np.copysign(min(self._relaxation, abs(self._factor)), self._factor)
        return x + self._factor * (image - x)

    def end(self, x: np.ndarray, image: np.ndarray) -> None:
        """Only the factor is kept."""


def _filtered(changes: np.ndarray, limit: float) -> tuple[list[int], np.ndarray]:
    """The rows that QR2 keeps, and the pseudo-inverse of those."""
    kept: list[int] = []
    basis = np.zeros((0, changes.shape[1]))
    for place, row in enumerate(changes):
        rest = row - basis @ row @ basis
        rest -= basis @ rest @ basis
        if (length := np.linalg.norm(rest)) > limit * np.linalg.norm(row):
            basis = np.vstack([basis, rest / length])
            kept.append(place)
    return kept, solve_triangular(basis @ changes[kept].T, basis) if kept else basis


class LeastSquares(Peer):
    def __init__(self, order: int, relaxation: float, reuse: int, limit: float) -> None:
        super().__init__(order, relaxation)
        self._reuse, self._limit = reuse, limit
        self._earlier: list[tuple[np.ndarray, np.ndarray]] = []

    def step(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        changes, images = map(np.vstack, zip(self._columns(x, image), *self._earlier, strict=True))
        kept, inverse = _filtered(changes[:100], self._limit)
        if not kept:
            return x + self._relaxation * (image - x)
        return image - inverse @ (image - x) @ images[kept]

    def end(self, x: np.ndarray, image: np.ndarray) -> None:
        self._earlier = [self._columns(x, image), *self._earlier][: self._reuse]


class MultiVector(Peer):
    """It keeps the whole inverse Jacobian, and so needs no restarts."""

    _inverse: np.ndarray | None = None

    def step(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        left, right = self._update(x, image)
        if self._inverse is None and not len(right):
            return x + self._relaxation * (image - x)
        carried = 0 if self._inverse is None else self._inverse @ (image - x)
        return image - carried - left @ (right @ (image - x))

    def end(self, x: np.ndarray, image: np.ndarray) -> None:
        left, right = self._update(x, image)
        if len(right):
            self._inverse = left @ right + (0 if self._inverse is None else self._inverse)

    def _update(self, x: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        changes, images = self._columns(x, image)
        kept, inverse = _filtered(changes, 1e-2)
        known = 0 if self._inverse is None else self._inverse @ changes[kept].T
        return images[kept].T - known, inverse


def _settings(kind: Callable[..., Peer], **values: tuple[float, ...]) -> list[Callable[[], Scheme]]:
    values = {"order": (2, 1, 0), "relaxation": (1.0, 0.1), **values}
    return [partial(kind, **dict(zip(values, v, strict=True))) for v in product(*values.values())]


# Each peer's count on a problem is the least over these.
SETTINGS = {
    "IQN-IMVJ": _settings(MultiVector),
    "IQN-ILS": _settings(LeastSquares, reuse=(10, 3, 1, 0), limit=(1e-2, 1e-3)),
    "Aitken": _settings(Aitken, relaxation=(1.0, 0.5, 0.1)),
}
