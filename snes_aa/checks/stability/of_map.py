"""The stability of a fixed point, by Arnoldi's process on differences of the map.

An eigenvalue μ of g′ is the rate μ − 1 of the flow x′ = g(x) − x. One to the left of 1 is cured by
damping, however large, and casts no doubt on the solution.
"""

from collections.abc import Callable

import numpy as np

from ...core.solve import Solve
from ..differences import Differences
from .findings import UNSETTLED, Findings, Mode
from .ritz import ritz_pairs

# All of these are by judgement.
STEPS = 15, 45
# The length of a difference, beside each field's size. A sweep has the noise of its inner solvers.
LENGTH = 1e-4
# With a doubt below the first a value is believed, and below the second it may yet be.
BELIEVED, PLAUSIBLE = 0.01, 0.1


def stability_of_map(
    solve: Solve, residual_at: Callable[[np.ndarray], np.ndarray], x: np.ndarray, resolution: float
) -> Findings:
    """``residual_at`` gives g(x) − x, to that relative ``resolution``, within the bounds."""
    space, scales = solve.space, Differences(solve, residual_at).scale(x)
    at_root, is_free = residual_at(x), np.ones(space.size, bool)
    length = max(LENGTH, resolution ** (1 / 3))
    if box := solve.box:
        is_free = np.minimum(x - box.lower, box.upper - x) > 2 * length * scales
    if not space.any(is_free.any()):
        return Findings("stable")

    def derivative(vector: np.ndarray, length: float = length) -> np.ndarray:
        time = length / space.largest(vector / scales)
        return vector + is_free * (residual_at(x + time * vector) - at_root) / time

    start, is_over = is_free * scales * space.random(1)[0], False
    for ritz in ritz_pairs(space, derivative, start, 1 / scales**2, *STEPS):
        rates = ritz.values - 1
        errors = np.maximum(ritz.doubts, 10 * length) * abs(ritz.values)
        is_open = (ritz.doubts > BELIEVED) & (rates.real > -errors)
        if is_over := ritz.is_complete or len(rates) == STEPS[1] or not is_open.any():
            break
    if not is_over:
        return Findings(reason="g is not defined all round the solution")

    numbers = np.flatnonzero((rates.imag >= 0) | (space.dtype.kind == "c"))
    first, *others = sorted(numbers, key=lambda n: 2 * errors[n] - rates[n].real)
    whole = ritz.vector(first)
    vector = whole if space.dtype.kind == "c" else whole.real
    modes = [Mode(complex(rates[n]), float(errors[n]), start) for n in (first, *others)]
    modes[0] = modes[0]._replace(vector=vector / space.largest(vector))
    if not modes[0].grows:
        is_doubtful = (is_open & (ritz.doubts < PLAUSIBLE) & (rates.real > errors)).any()
        return Findings(reason=UNSETTLED) if is_doubtful else Findings("stable", tuple(modes))
    # The noise of a map gives Ritz values too, which a difference of another length belies.
    image = ritz.values[first] * whole
    image = image if space.dtype.kind == "c" else image.real
    miss, size = (space.norm(v / scales) for v in (derivative(vector, 2 * length) - image, image))
    if not miss <= PLAUSIBLE * size:
        return Findings(reason="g is too rough there for differences")
    return Findings("unstable", tuple(modes))
