"""Holding a lagged operator to F itself, row by row, before its word is taken for a success.

Where a row of A is far larger than that of the Jacobian, w says nothing of the error. Differences
of F along random vectors show such rows, with no assembly. Mostly the solve's own steps have
shown that there are none.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.scale import Apply
from ...core.space import RANDOM_KEPT, ROUNDINGS, Space
from ..differences import Differences

# A row of A may be too large by this factor, and the residual that it hides by the same. By
# judgement, and held to exact solutions by tests/petsc/test_fields.py.
FACTOR = 5.0


class Shown(NamedTuple):
    """The share of x whose change would explain F: in all rows, and in those above rounding."""

    error: float = math.inf
    beyond_rounding: float = math.inf


def errors_by_steps(
    space: Space,
    scales: np.ndarray,
    rows: np.ndarray,
    here: tuple[np.ndarray, np.ndarray],
    earlier: list[tuple[np.ndarray, np.ndarray]],
) -> Shown:
    """Each pair is an x with its F. A row is at least as large as its change over the step's
    length, whatever the operator is. The operator's ``rows`` only say what is rounding."""
    x, function = here
    lengths = space.largest_of([(x - before) / scales for before, _ in earlier])
    sizes = abs(function - earlier[0][1]) / lengths[0]
    for (_, before), length in zip(earlier[1:], lengths[1:], strict=True):
        np.fmax(sizes, abs(function - before) / length, sizes)
    residuals = abs(function)
    errors = np.where(residuals > 0, residuals / sizes, 0)
    real = errors[residuals > (ROUNDINGS * space.resolution * scales.min(initial=np.inf)) * rows]
    squares = space.totals([errors.dot(errors), real.dot(real)])
    return Shown(*(math.sqrt(square / sum(space.sizes)) for square in squares))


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
    ends = [differences.nudged(x, differences.length, draw) for draw in range(RANDOM_KEPT)]
    images = [abs(apply(end - x)) for end in ends]
    rows = sum(images) / (RANDOM_KEPT * differences.length)
    seen = np.where(rows > 0, abs(residual) / rows, 0)
    allowed = FACTOR * space.norm(seen) + ROUNDINGS * space.resolution * sum(space.sizes) ** 0.5
    claimed, found = np.zeros((2, space.size))
    for end, image in zip(ends, images, strict=True):
        claimed += image
        found += abs(differences.function(end) - function)
        is_hidden = ~(claimed <= FACTOR * found) & (seen > 0)
        if space.norm(np.where(is_hidden, seen * claimed / found, 0)) <= allowed:
            return True
    return False
