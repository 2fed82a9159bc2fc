"""A Jacobian from differences of F: dense, by colouring, or only as its products."""

import math
from itertools import count, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator

from ..core.scale import scale
from .evaluation import Evaluator
from .matrices import Matrix

# These are by judgement. Beyond so many unknowns, a dense matrix costs more than Krylov's products.
MOST_DENSE = 2000
# A step changes F by rounding alone unless it is above so many roundings of its field's scale.
ROUNDINGS = 1e5
# One that has changed F by fewer roundings than the first is made longer by the second, and so on.
SEEN, LONGER, MOST_TRIES = 1e2, 1e3, 3


def colours_of(pattern: Any) -> np.ndarray:
    """Columns that share no row may have the same one. It is Curtis, Powell and Reid's grouping."""
    neighbours = (pattern.T @ pattern).tocsr()
    columns, colours = neighbours.indices, np.full(pattern.shape[1], -1)
    for column, (start, end) in enumerate(pairwise(neighbours.indptr.tolist())):
        taken = set(colours[columns[start:end]].tolist())
        colours[column] = next(colour for colour in count() if colour not in taken)
    return colours


class ByDifferences:
    """``cost`` is the evaluations of F that one Jacobian takes."""

    def __init__(self, evaluator: Evaluator, pattern: Any = None) -> None:
        self._evaluator, self._solve, size = evaluator, evaluator.solve, evaluator.space.size
        self._pattern = None if pattern is None else sparse.csc_matrix(pattern != 0, dtype=float)
        self._colours = np.arange(size) if pattern is None else colours_of(self._pattern)
        self._has_entries = pattern is not None or size <= MOST_DENSE
        self.cost = (int(self._colours.max()) + 1) * self._has_entries

    def __call__(self, x: np.ndarray, function: np.ndarray) -> Matrix:
        lengths, pattern = self._lengths(x), self._pattern
        if not self._has_entries:
            return self._as_products(x.copy(), function, lengths)
        if pattern is None:
            matrix = np.empty((len(x), len(x)), x.dtype, "F")
            for column in range(len(x)):
                change, steps = self._change(x, function, lengths * (self._colours == column))
                matrix[:, column] = change / (steps[column] or 1)
            return matrix
        columns = np.repeat(np.arange(len(x)), np.diff(pattern.indptr))
        values, colours = np.empty(len(columns), x.dtype), self._colours[columns]
        for colour in range(self.cost):
            change, steps = self._change(x, function, lengths * (self._colours == colour))
            own = colours == colour
            values[own] = change[pattern.indices[own]] / np.where(steps, steps, 1)[columns[own]]
        return sparse.csc_matrix((values, pattern.indices, pattern.indptr), pattern.shape)

    def _lengths(self, x: np.ndarray) -> np.ndarray:
        """Each leads away from zero, unless a bound is in the way."""
        solve, resolution = self._solve, self._solve.space.resolution
        scales = np.maximum(*(scale(solve.space, solve.fields, v) for v in (x, solve.guess)))
        share = math.sqrt(resolution)
        lengths = np.maximum(share * abs(x), min(share, ROUNDINGS * resolution) * scales)
        lengths = np.where(x.real < 0, -lengths, lengths)
        return np.where(solve.within_bounds(x + lengths) == x + lengths, lengths, -lengths)

    def _change(
        self, x: np.ndarray, function: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """That of F, and the steps as they were taken."""
        evaluator, rounding = self._evaluator, SEEN * self._solve.space.resolution * abs(function)
        for _ in range(MOST_TRIES):
            end = evaluator.user.rounded(self._solve.within_bounds(x + steps))
            change = evaluator.function_at(end) - function
            if not np.isfinite(change).all():
                steps = -steps
            elif (abs(change) > rounding).any():
                break
            else:
                steps = LONGER * steps
        return change, end - x

    def _as_products(self, x: np.ndarray, function: np.ndarray, lengths: np.ndarray) -> Matrix:
        function_at, length = self._evaluator.function_at, float(np.linalg.norm(lengths))
        length = max(length, math.sqrt(self._solve.space.resolution * len(x)) * (not x.any()))

        def times(vector: np.ndarray) -> np.ndarray:
            if not (size := np.linalg.norm(vector := np.ravel(vector))):
                return 0 * function
            return (function_at(x + length / size * vector) - function) * (size / length)

        return LinearOperator((len(x), len(x)), times, dtype=x.dtype)
