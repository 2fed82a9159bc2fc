"""The least-squares problem for γ, and the filters that choose its columns. Small arrays only."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ...options import Settings
from . import lapack


@dataclass(slots=True)
class Window:
    """Minimise ‖w − Fγ‖, in orthonormal coordinates.

    Attributes
    ----------
    vectors
        The columns of F, newest first, and then w; each has length 1, or is zero. There are at
        least as many rows as columns.
    lengths, norm
        The lengths of the columns of F, and of w.
    noise
        For each column, the sine that rounding alone could give it. 1 marks a zero column.
    """

    vectors: np.ndarray
    lengths: list[float]
    noise: list[float]
    norm: float


@dataclass(slots=True)
class Fit:
    """The columns that passed the filters, their coefficients, θ and cond(F)."""

    columns: list[int]
    gamma: np.ndarray
    gain: float = 1.0
    condition: float = 1.0


NO_FIT = Fit([], np.zeros(0))


def fit(window: Window, settings: Settings) -> Fit:
    """Filter the columns and solve the least-squares problem."""
    vectors, sine = window.vectors, settings.safeguard
    floors = [noise if noise > sine else sine for noise in window.noise]
    if settings.length_filter:
        count = length_filter(window, sine, settings.length_filter)
        vectors, floors = vectors[:, [*range(count), -1]], floors[:count]
    columns, triangle = angle_filter(vectors, floors)
    if not columns:
        return NO_FIT
    count, unit = len(columns), window.lengths[columns[0]]
    factor = triangle[:count, :count] * np.array([window.lengths[j] / unit for j in columns])
    if settings.condition_filter:
        count = condition_filter(factor, settings.condition_filter)
        columns, factor = columns[:count], factor[:count, :count]
    reachable, missed = triangle[:count, -1], triangle[count:, -1]
    if settings.svd_tol:
        gamma, condition = truncated_solve(factor, reachable, settings.svd_tol)
        missed = np.concatenate((missed, reachable - factor @ gamma))
    else:
        gamma = lapack.back_substitute(factor, reachable)
        condition = lapack.condition(factor)
    gain = min(math.hypot(*map(abs, missed.tolist())), 1.0)
    return Fit(columns, gamma * (window.norm / unit), gain, condition)


def angle_filter(vectors: np.ndarray, floors: list[float]) -> tuple[list[int], np.ndarray]:
    """The paper's safeguard: keep a column if its sine to those kept before it reaches its floor.

    Returns the columns kept, and the R factor of those followed by the last vector.
    """
    columns = list(range(len(floors)))
    triangle = lapack.triangle(vectors)
    settled = 0
    while True:
        # The columns have length 1, so the diagonal of R holds the sines.
        sines = triangle.diagonal().tolist()
        for column in columns[settled:]:
            if abs(sines[settled]) < floors[column]:
                break
            settled += 1
        else:
            return columns, triangle
        # A sine only falls as the span grows, so all that are already too small can go at once.
        rest = triangle[settled:, settled:]
        squares = np.add.reduce(rest.conj() * rest).real.tolist()
        staying = [
            place
            for place in range(settled + 1, len(columns))
            if squares[place - settled] >= floors[columns[place]] ** 2
        ]
        columns[settled:] = [columns[place] for place in staying]
        triangle = triangle.take([*range(settled), *staying, -1], axis=1)
        size = len(columns) + 1
        triangle[settled:size, settled:] = lapack.triangle(triangle[settled:, settled:])
        triangle = triangle[:size]


def length_filter(window: Window, sine: float, limit: float) -> int:
    """How many columns to keep so that cond(F) ≤ ``limit`` once the angle filter has run."""
    cosine_squared = 1 - sine**2
    growth = ((math.sqrt(cosine_squared) + sine) / sine) ** 2
    unit = squares = inverse_squares = carried = 0.0
    for count, (length, noise) in enumerate(zip(window.lengths, window.noise, strict=True)):
        if noise >= 1:
            continue
        newest = not unit
        unit = unit or length
        square = (length / unit) * (length / unit)
        bound = 1.0 if newest else (cosine_squared * carried + 1 / square) / sine**2
        carried = 1.0 if newest else growth * carried + 1 / (sine**2 * square)
        squares += square
        inverse_squares += bound
        if math.sqrt(squares) * math.sqrt(inverse_squares) > limit:
            return count
    return len(window.lengths)


def condition_filter(factor: np.ndarray, limit: float) -> int:
    """How many columns remain if the oldest is dropped while cond(R) exceeds ``limit``."""

    def condition(count: int) -> float:
        return float(np.linalg.cond(factor[:count, :count]))

    size = len(factor)
    if condition(size) <= limit:
        return size
    # The condition number never falls as columns are added.
    return max(bisect_right(range(1, size), limit, key=condition), 1)


def truncated_solve(factor: np.ndarray, vector: np.ndarray, tol: float) -> tuple[np.ndarray, float]:
    """Solve with singular values below ``tol`` times the largest cut. Also the condition left."""
    solution, _, rank, values = np.linalg.lstsq(factor, vector, rcond=tol)
    return solution, float(values[0] / values[rank - 1])
