"""Keeping steps off bounds: those given, or zero for a map that keeps x non-negative."""

import numpy as np

from ...core.bounds import Box
from ...core.point import Point
from ...core.space import Space

# A step leaves at least this share of the way to a bound, unless g(x) is on it. A map that
# multiplies could never leave a bound that it had been put on. Fitted on the suite.
MARGIN = 0.05
# An entry is near a bound when it is within this share of its first distance from it. The same.
NEAR = 1e-3


class Limiter:
    """Holds back the entries that an accelerated step would take too near a bound.

    Without a ``box``, the bound is zero, for as long as no x and no g(x) has a negative entry.
    """

    def __init__(self, space: Space, box: Box | None, keeps_positive: bool) -> None:
        self._space, self._box = space, box
        self.is_active = box is not None or keeps_positive
        self.near: list[np.ndarray] = []

    def state(self) -> int:
        return len(self.near)

    def restore(self, state: int) -> None:
        self.near = [self._space.empty() for _ in range(state)]

    def resume(self, point: Point) -> None:
        """Go on once `near` has been filled. The bounds may have come or gone since."""
        if len(self.near) != (2 if self._box else self.is_active):
            self.is_active = bool(self._box)
            self.begin(point)

    def begin(self, point: Point) -> None:
        """Note how far from the bounds the solve began."""
        self.watch(point)
        gaps = [(point.x, point.w)] if self.is_active else []
        if self._box:
            gaps = [(point.x - self._box.lower, point.w), (self._box.upper - point.x, -point.w)]
        self.near = [np.nan_to_num(NEAR * (gap + np.maximum(w, 0)), posinf=0) for gap, w in gaps]

    def watch(self, point: Point) -> None:
        """Give up the bound at zero, if x or g(x) is not within it."""
        if self.is_active and not self._box:
            x, w = point.x, point.w
            parts = self._space.blocks(3)
            is_within = all(x[part].min() >= 0 <= (x[part] + w[part]).min() for part in parts)
            if self._space.any(not is_within):
                self.release()

    def release(self) -> None:
        """Give up the bound at zero. Given bounds stay."""
        if not self._box:
            self.is_active, self.near = False, []

    def limit(self, current: Point, x: np.ndarray, is_accelerated: bool, is_whole: bool) -> None:
        """Change the end ``x`` of a step from ``current``. ``is_whole`` if it is not cut short."""
        if self._box:
            for bound, sign, near in zip(self._box, (1, -1), self.near, strict=True):
                if is_accelerated:
                    at = np.flatnonzero(sign * (x - bound) < near)
                    gaps = (sign * (x[at] - bound[at]), sign * (current.x[at] - bound[at]))
                    x[at] = bound[at] + sign * _held(*gaps, sign * current.w[at], near[at])
                if is_whole:
                    # Exactly, where x + w might round to just inside.
                    np.copyto(x, bound, where=current.w == bound - current.x)
            self._box.clip(x)
        elif is_accelerated and self.is_active:
            at = np.flatnonzero(x < self.near[0])
            x[at] = _held(x[at], current.x[at], current.w[at], self.near[0][at])


def _held(gap: np.ndarray, before: np.ndarray, w: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The least new distances from a bound. An entry that is near it and leaving may not return."""
    is_leaving = (w > 0) & (before < near)
    return np.maximum(gap, np.where(is_leaving, before + w, MARGIN * (before + np.minimum(w, 0))))
