"""Finite differences of F, and how far an operator is from them."""

from collections.abc import Callable

import numpy as np

from ..core.protocols import Operator
from ..core.scale import Apply, row_sizes, scale
from ..core.solve import Solve
from ..core.space import Space

# The length of a difference, relative to the scale of x: about the cube root of the rounding error.
# In single precision it is longer.
LENGTH = 1e-6
# The roundings of its terms that an evaluation of F may be off by.
ROUNDINGS_OF_F = 1e3
# An operator whose misfit is above this is not the derivative of F.
MISFIT = 0.1
# An operator counts as symmetric if its skew part is below this share of it.
SKEW = 1e-3


def is_linear(
    solve: Solve, image: np.ndarray, before: np.ndarray, after: np.ndarray, share: float = 0.0
) -> bool:
    """Whether a step has changed F by its ``image`` under the operator, to half of the digits or
    to that ``share``."""
    miss, size = solve.space.norms(*map(solve.free, (after - before - image, image.copy())))
    return miss <= (share or solve.space.resolution**0.5) * size


def is_symmetric(operator: Operator, space: Space) -> bool:
    if operator.is_unassembled:
        return False
    one, other = space.random(2)
    image = operator.apply(other)
    skew = space.total((space.dot(one, image) - space.dot(other, operator.apply(one))).real)
    return abs(skew) <= SKEW * space.norm(image)


class Differences:
    """``function`` gives a new array with F at any x, which is not finite where F fails.

    No argument is changed, and F is never asked for outside the solve's bounds.
    """

    def __init__(self, solve: Solve, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._solve, self._space, self.function = solve, solve.space, function
        self.length = max(LENGTH, 3 * solve.space.resolution**0.5)

    def scale(self, x: np.ndarray) -> np.ndarray:
        return scale(self._space, self._solve.fields, x)

    def nudged(self, x: np.ndarray, share: float, draw: int = 0) -> np.ndarray:
        """x, with each free entry moved at random by at least this share of its scale.

        Each moves away from zero, the likeliest edge of F's domain, unless a bound is in the way.
        """
        solve, random = self._solve, self._space.random(draw + 1)[draw]
        step = solve.free(share * self.scale(x) * np.where(x.real < 0, -1, 1) * (1 + abs(random)))
        if solve.box:
            step = np.where(solve.within_bounds(x + step) == x + step, step, -step)
        return solve.within_bounds(x + step)

    def derivative(self, x: np.ndarray, vector: np.ndarray, length: float = 0.0) -> np.ndarray:
        """That of F along ``vector``, by a central difference."""
        time = (length or self.length) / (self._space.largest(vector / self.scale(x)) or 1)
        ahead, behind = (self.function(x + sign * time * vector) for sign in (1, -1))
        return (ahead - behind) / (2 * time)

    def misfit(
        self, apply: Apply, x: np.ndarray, vector: np.ndarray, length: float = 0.0
    ) -> np.ndarray:
        """For the rows of each field, the share by which an operator misses that derivative.

        It is zero where rounding could account for it, or where F fails.
        """
        solve, space, scales, length = (
            self._solve,
            self._space,
            self.scale(x),
            length or self.length,
        )
        vector = solve.free(vector / (space.largest(vector / scales) or 1))
        if box := solve.box:
            vector *= np.minimum(x - box.lower, box.upper - x) > length * scales
        rounding = min(ROUNDINGS_OF_F * space.resolution / length, MISFIT / 100) * row_sizes(
            space, apply, scales
        )
        # An unassembled operator follows the x at which F was last found, so it comes first.
        claimed, found = apply(vector), self.derivative(x, vector, length)
        vectors = (found - claimed, rounding, found, claimed)
        errors, allowed, *sizes = solve.fields.norms(space, *map(solve.free, vectors))
        is_real = (allowed < errors) & (errors < np.inf)
        return np.where(is_real, errors / np.max(sizes, 0), 0)

    def is_jacobian(self, apply: Apply, x: np.ndarray, vector: np.ndarray) -> bool:
        """For all that a difference along ``vector`` can tell."""
        return bool(self.misfit(apply, x, vector).max() <= MISFIT)
