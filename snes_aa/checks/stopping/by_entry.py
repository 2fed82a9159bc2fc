"""Whether entries that no norm sees hold too: trace species, or the small items of a batch."""

import math

import numpy as np

from ...core.point import Point
from ...core.scale import Apply, row_sizes, scale
from ...core.solve import Solve

# A row whose terms are below this share of what its field's would give holds only rounding.
RESOLVED = 1e-13
# A probe's change of an entry's w by this factor, up or down, speaks for itself. By judgement.
CLEAR = 30


def doubt(
    solve: Solve, apply: Apply, rows: np.ndarray, x: np.ndarray, function: np.ndarray, share: float
) -> str:
    """By Oettli and Prager's backward error, |Fᵢ| / (|A| |x|)ᵢ. ``rows`` has the sizes of A's."""
    space, residuals = solve.space, abs(solve.free(function))
    terms = row_sizes(space, apply, x)
    is_resolved = terms > RESOLVED * rows * scale(space, solve.fields, x)
    return _words(solve, is_resolved & (residuals > share * terms), share)


class OfMap:
    """For one solve. An entry is in doubt while its w is no small share of it.

    One probe clears those that head for zero, and those that only feel the error of larger ones.
    It sets the first to zero, and moves the larger ones.
    """

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        self._uncleared: np.ndarray | None = None

    def doubt(self, point: Point, share: float, residual_at: Apply) -> str:
        solve, space, x, lengths = self._solve, self._solve.space, point.x, abs(point.w)
        is_long = lengths > math.sqrt(share) / 10 * abs(x)
        if not space.any(is_long.any()):
            return ""
        least = RESOLVED * np.maximum(*(scale(space, solve.fields, v) for v in (x, solve.guess)))
        suspects = is_long & (lengths > least)
        if (weights := solve.product.weights) is not None:
            suspects &= weights > 0
        if self._uncleared is None and space.any(suspects.any()):
            moved = x * (1 + share * space.random(1)[0])
            found = abs(residual_at(np.where(suspects, 0, moved)))
            is_zero = CLEAR**2 * found <= np.minimum(abs(x), lengths)
            self._uncleared = (found < CLEAR * np.maximum(abs(x), lengths)) & ~is_zero
        return "" if self._uncleared is None else _words(solve, suspects & self._uncleared, share)


def _words(solve: Solve, is_in_doubt: np.ndarray, share: float) -> str:
    count = round(solve.space.total(is_in_doubt.sum()))
    return f"{count} small entries may be off by more than {share:.0e} of themselves" * bool(count)
