"""Whether entries that no norm sees hold too: trace species, or the small items of a batch."""

import math

import numpy as np

from ...core.point import Point
from ...core.protocols import Operator
from ...core.scale import Apply, row_sizes, scale
from ...core.solve import Solve
from ...core.space import RANDOM_KEPT

# A row whose terms are below this share of what its field's would give holds only rounding.
RESOLVED = 1e-13
# A probe's change of an entry's w by this factor, up or down, speaks for itself. By judgement.
CLEAR = 30
# An error above this share of the one allowed is a close call. By judgement.
MARGIN = 1e-3


def doubt(
    solve: Solve,
    operator: Operator,
    x: np.ndarray,
    function: np.ndarray,
    share: float,
    change_at: Apply,
) -> str:
    """By Oettli and Prager's backward error, |Fᵢ| / (|A| |x|)ᵢ.

    A is from an earlier point, at which a trace may have been far larger. So where it is a close
    call, ``change_at`` gives the change in F itself.
    """
    space, residuals, apply = solve.space, solve.free(abs(function)), operator.apply
    # Two products mostly show that each row's terms are large enough.
    terms = np.maximum(abs(apply(x * space.random(1)[0])), abs(apply(x)))
    is_close = residuals > MARGIN * share * terms
    if not space.any(is_close.any()) or (rows := operator.row_sizes()) is None:
        return ""
    terms = np.maximum(terms, row_sizes(space, apply, x))
    is_close = residuals > MARGIN * share * terms
    is_close &= terms > RESOLVED * rows * scale(space, solve.fields, x)
    if words := _words(solve, is_close & (residuals > share * terms), share):
        return words
    for vector in space.random(RANDOM_KEPT):
        if not space.any(is_close.any()):
            return ""
        is_close &= residuals > abs(change_at(x + solve.free(share * x * vector)))
    return _words(solve, is_close, share)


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
