"""Holding a lagged operator to F itself, row by row, before its word is taken for a success.

Where a row of A is far larger than that of the Jacobian, w says nothing of the error. Differences
of F along random vectors show such rows, with no assembly.
"""

from collections.abc import Callable

import numpy as np

from ..core.space import ROUNDINGS, Space

# All of these are by judgement, and are held to exact solutions by tests/petsc/test_fields.py.
# A row of A may be too large by this factor, and the residual that it hides by the same.
FACTOR = 5.0
# A row can look too small by chance, but not along so many vectors.
PROBES = 3
# The length of a probe, as a share of each field's size.
SHARE = 1e-6


@np.errstate(all="ignore")
def bears_out(
    space: Space,
    function: np.ndarray,
    x: np.ndarray,
    scales: np.ndarray,
    apply: Callable[[np.ndarray], np.ndarray],
    change: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> bool:
    """``change`` takes a step from x, and gives what the bounds left of it and the change in F."""
    # Each leads away from zero, which is the likeliest edge of F's domain.
    steps = SHARE * scales * np.where(x.real < 0, -1, 1) * abs(space.random(PROBES))
    images = [abs(apply(step)) for step in steps]
    rows = sum(images) / (PROBES * SHARE)
    seen = np.where(rows > 0, abs(function) / rows, 0)
    allowed = FACTOR * space.norm(seen) + ROUNDINGS * space.epsilon * sum(space.sizes) ** 0.5
    claimed, found = np.zeros((2, space.size))
    for step, image in zip(steps, images, strict=True):
        taken, difference = change(step)
        claimed += image if taken is step else abs(apply(taken))
        found += abs(difference)
        is_hidden = ~(claimed <= FACTOR * found) & (seen > 0)
        if space.norm(np.where(is_hidden, seen * claimed / found, 0)) <= allowed:
            return True
    return False
