"""The error that the map's curvature puts into the secants. docs/method.md has the model."""

import math
from dataclasses import dataclass

import numpy as np

from . import lapack
from .filters import Window
from .secants import Secants, from_current

# These three were fitted on the maps. The curvature is estimated from so many of the newest
# iterates, and then multiplied by this.
SAMPLE, WEIGHT = 60, 2.0
# The share of each secant's error that no quadratic explains.
UNSHARED = 1e-3
# So many roundings of the path's length blur the distance between two iterates. By judgement.
BLUR = 500


@dataclass(slots=True)
class Curvature:
    """‖``rows`` γ‖ is the expected error in the model's w − Fγ, over the stretch κ of the map.

    Both are relative to ‖w‖, so the two can be added in a least-squares problem. ``size`` is √b.
    """

    rows: np.ndarray
    stretch: float
    size: float = 0.0

    def error(self, gamma: np.ndarray) -> float:
        errors = self.rows.dot(gamma)
        return math.sqrt(np.vdot(errors, errors).real)

    def added_to(self, window: Window) -> Window:
        """The problem of minimising ‖w − Fγ‖² + ‖rows γ‖²."""
        lengths, has_zero = np.array(window.lengths) / window.norm, 0 in window.lengths
        totals = np.hypot(lengths, np.sqrt(np.add.reduce(self.rows.conj() * self.rows).real))
        if has_zero:
            totals[lengths == 0] = math.inf
        count, height = len(lengths), len(window.vectors)
        vectors = np.zeros((height + count, count + 1), window.vectors.dtype, "F")
        vectors[:height] = window.vectors
        vectors[:height, :count] *= (shares := lengths / totals)
        vectors[height:, :count] = self.rows / totals
        noise = shares * window.noise
        if has_zero:
            noise[lengths == 0], totals[lengths == 0] = 1, 0
        return Window(vectors, (totals * window.norm).tolist(), noise.tolist(), window.norm)


def estimate(
    secants: Secants, beta: float, weight: float = WEIGHT, size: float | None = None
) -> Curvature:
    """One secant cannot show any, and nor can secants that rounding has spoilt.

    The ``size`` is fitted unless it is given.
    """
    count, epsilon = len(secants), lapack.epsilon(secants.ee.dtype)
    if count < 2:
        return _none(count)
    gram, path = from_current(secants.ee), np.sqrt(secants.ee.diagonal().real).cumsum()
    distances = np.sqrt(abs(gram.diagonal()) + BLUR * epsilon * path**2)
    distances[distances == 0] = epsilon
    cosines = gram / (distances[:, None] * distances)
    cosines.flat[:: count + 1] = 1
    kernel = cosines * cosines
    kernel.flat[:: count + 1] = 1 + UNSHARED
    factor, is_definite = lapack.cholesky(kernel)
    if not (is_definite and math.isfinite(np.vdot(factor, factor).real)):
        return _none(count)

    n = min(count, SAMPLE)
    images = abs(from_current(secants.gram(1, beta)[:n, :n]).diagonal())
    stretch = max(sorted((np.sqrt(images) / distances[:n]).tolist())[n // 2], 1.0)
    if size is None:
        size = _likeliest(
            cosines[:n, :n], distances[:n], factor[:n, :n], from_current(secants.ff[:n, :n])
        )
    # The weight of the j-th iterate is γ_j − γ_{j+1}.
    rows = factor * (weight * size / stretch * distances**2)
    rows[:, 1:] -= rows[:, :-1].copy()
    return Curvature(rows, stretch, size) if np.isfinite(rows).all() else _none(count)


def _none(count: int) -> Curvature:
    return Curvature(np.zeros((count, count)), 1.0)


def _likeliest(
    cosines: np.ndarray, distances: np.ndarray, factor: np.ndarray, changes: np.ndarray
) -> float:
    """The √b that makes ``changes`` the likeliest Gram matrix of data with covariance aG + bK."""
    count, unit = len(distances), sorted(distances.tolist())[len(distances) // 2]
    values, vectors = lapack.eigh(cosines)
    root = vectors * np.sqrt(np.maximum(values, 1e-13)) * (unit / distances[:, None])
    whitened = lapack.forward_substitute(factor, root)
    if not np.isfinite(whitened).all():
        return 0.0
    # In this basis K is the identity, and G is diagonal.
    left, singular = lapack.left_svd(whitened)
    basis = lapack.back_substitute(factor, left) * (unit / distances[:, None] ** 2)
    data = np.maximum((basis.conj() * (changes @ basis)).sum(0).real, 1e-300)
    linear = np.maximum(singular**2, 1e-300)
    ratios = 10 ** np.arange(math.log10(linear[-1]) - 2, math.log10(linear[0]) + 2, 0.25)
    variances = linear + ratios[:, None]
    means = (data / variances).sum(1) / count
    best = np.argmin(count * np.log(means) + np.log(variances).sum(1))
    return math.sqrt(ratios[best] * means[best]) / unit
