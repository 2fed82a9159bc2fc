"""Keeping steps off bounds: those given, or zero for a map that keeps x non-negative."""

import numpy as np

from ...core.bounds import Box
from ...core.point import Point
from ...core.space import Space

# An entry that would cross a bound stops at this share of its distance, unless g(x) is on the
# bound. A map that multiplies could never leave a bound that it had been put on.
MARGIN = 0.05


class Limiter:
    """Holds back the entries that an accelerated step would take across a bound.

    Without a ``box``, the bound is zero while it ``keeps_signs``, which is for as long as no x and
    no g(x) has a negative entry.
    """

    def __init__(self, space: Space, box: Box | None, keeps_signs: bool) -> None:
        self._space, self._box, self.keeps_signs = space, box, keeps_signs and not box

    def watch(self, point: Point) -> None:
        """Give up the bound at zero, if x or g(x) is not within it."""
        if self.keeps_signs:
            x, w, least, is_within = point.x, point.w, np.minimum.reduce, True
            for part in self._space.blocks(3):
                is_within = is_within and least(x[part]) >= 0 <= least(x[part] + w[part])
            self.keeps_signs = not self._space.any(not is_within)

    def limit(self, current: Point, x: np.ndarray, is_accelerated: bool, is_whole: bool) -> None:
        """Change the end ``x`` of a step from ``current``. ``is_whole`` if it is not cut short."""
        if self._box:
            for bound, sign in zip(self._box, (1, -1), strict=True):
                if is_accelerated:
                    at = np.flatnonzero(sign * (x - bound) <= 0)
                    gap, w = sign * (current.x[at] - bound[at]), sign * current.w[at]
                    x[at] = bound[at] + sign * _least_gap(gap, w)
                if is_whole:
                    # Exactly, where x + w might round to just inside.
                    np.copyto(x, bound, where=current.w == bound - current.x)
            self._box.clip(x)
        elif is_accelerated and self.keeps_signs and len(at := (x <= 0).nonzero()[0]):
            x[at] = _least_gap(current.x[at], current.w[at])


def _least_gap(gap: np.ndarray, w: np.ndarray) -> np.ndarray:
    return MARGIN * (gap + np.minimum(w, 0))
