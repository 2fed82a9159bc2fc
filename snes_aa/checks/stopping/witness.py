"""Holding a lagged operator to F itself, row by row, before its word is taken for a success.

Where a row of A is far larger than that of the Jacobian, w says nothing of the error. Differences
of F along random vectors show such rows, with no assembly.
"""

import numpy as np

from ...core.scale import Apply
from ...core.space import RANDOM_KEPT, ROUNDINGS, Space
from ..differences import LENGTH, Differences

# A row of A may be too large by this factor, and the residual that it hides by the same. By
# judgement, and held to exact solutions by tests/petsc/test_fields.py.
FACTOR = 5.0


def bears_out(
    space: Space,
    differences: Differences,
    apply: Apply,
    x: np.ndarray,
    residual: np.ndarray,
    function: np.ndarray,
) -> bool:
    """The ``residual`` is the ``function`` at x, less what only presses against a bound.

    A row can look too small along one vector by chance, so up to three are tried.
    """
    ends = [differences.nudged(x, LENGTH, draw) for draw in range(RANDOM_KEPT)]
    images = [abs(apply(end - x)) for end in ends]
    rows = sum(images) / (RANDOM_KEPT * LENGTH)
    seen = np.where(rows > 0, abs(residual) / rows, 0)
    allowed = FACTOR * space.norm(seen) + ROUNDINGS * space.epsilon * sum(space.sizes) ** 0.5
    claimed, found = np.zeros((2, space.size))
    for end, image in zip(ends, images, strict=True):
        claimed += image
        found += abs(differences.function(end) - function)
        is_hidden = ~(claimed <= FACTOR * found) & (seen > 0)
        if space.norm(np.where(is_hidden, seen * claimed / found, 0)) <= allowed:
            return True
    return False
