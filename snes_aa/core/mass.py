"""The mass M in M x′ = −F(x)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .space import Space


class Multiple(NamedTuple):
    """A number times a matrix of the host's."""

    factor: float
    matrix: Any


# What may be added to an operator. An array stands for a diagonal matrix.
Shift = np.ndarray | Multiple


@dataclass(frozen=True)
class Mass:
    """It may be singular, and need be neither symmetric nor positive.

    Attributes
    ----------
    rows, columns
        The size of each. Zero marks a constraint, and an unknown that has no time derivative.
    matrix
        The host's own, or None if the ``diagonal`` is all that there is.
    is_on_diagonal
        Whether each equation that evolves holds the time derivative of its own unknown.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    diagonal: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    matrix: Any = None
    is_on_diagonal: bool = True

    @staticmethod
    def of_diagonal(diagonal: np.ndarray) -> "Mass":
        return Mass(partial(np.multiply, diagonal), diagonal, sizes := abs(diagonal), sizes)

    @staticmethod
    def of_matrix(
        space: Space,
        matrix: Any,
        apply: Callable[[np.ndarray], np.ndarray],
        diagonal: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> "Mass":
        if is_on_diagonal := not space.any(((rows + columns > 0) & (diagonal == 0)).any()):
            rows = columns = abs(diagonal) + 0 * rows
        return Mass(apply, diagonal, rows, columns, matrix, is_on_diagonal)

    def times(self, factor: float) -> Shift:
        return factor * self.diagonal if self.matrix is None else Multiple(factor, self.matrix)

    def along(self, step: np.ndarray) -> np.ndarray:
        """A vector whose product with F is negative if the flow goes the way of this step."""
        if self.is_on_diagonal:
            return np.sign(self.diagonal) * step
        return self.apply(step) / np.where(self.rows > 0, self.rows, 1)
