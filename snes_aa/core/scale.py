"""The typical sizes of the entries of x and of an operator's rows, in their own units."""

from collections.abc import Callable

import numpy as np

from .fields import Fields
from .space import RANDOM_KEPT, Space

# By judgement.
DIAGONAL_PROBES = 8

Apply = Callable[[np.ndarray], np.ndarray]


def scale(space: Space, fields: Fields, x: np.ndarray) -> np.ndarray:
    """For each entry, the root mean square of its field, or if that is zero, of the largest."""
    sizes, counts = fields.norms(space, x, np.ones(space.size))
    sizes /= np.maximum(counts, 1)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)[fields.labels]


def row_sizes(space: Space, apply: Apply, columns: np.ndarray | float = 1.0) -> np.ndarray:
    """Roughly each row's norm, with the columns so scaled, from its products with random vectors.

    Gaussian entries cannot cancel in a stencil, as random signs can.
    """
    return np.max([abs(apply(columns * vector)) for vector in space.random(RANDOM_KEPT)], 0)


def estimated_diagonal(space: Space, apply: Apply) -> np.ndarray:
    """Hutchinson's, for a matrix that cannot give its own."""
    return np.mean([signs * apply(signs) for signs in np.sign(space.random(DIAGONAL_PROBES))], 0)
