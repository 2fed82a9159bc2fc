"""Telling an iteration that is only slow from one that is lost."""

import math
from collections import deque

import numpy as np

from .inner_product import InnerProduct
from .point import Point

# A residual that takes a quarter of the usual budget to fall to this share gains less than one
# digit in the 10,000 iterations that are allowed by default.
FALL = 0.99
# The steps that are judged together. By judgement: two stretches fit into that quarter.
STRETCH = 40
# A lost iteration hits on a new least residual now and then, but hardly so often in one stretch.
RECORDS = 2
# In a stretch, x must cover this share of what its longest plain step would in a straight line.
# A random walk covers 0.16.
STRAIGHT = 0.25


class Headway:
    """A residual that keeps falling is headway. So is an x that keeps its course, whatever its
    residual does: as a front crosses the domain, past a fold's ghost, or from an unstable root."""

    def __init__(self, product: InnerProduct, beta: float) -> None:
        self._product, self._beta = product, beta
        self._least = self._at_last_fall = math.inf
        self._were_least: deque[bool] = deque(maxlen=STRETCH)
        self._origin: np.ndarray | None = None
        self._steps, self._longest = 0, 0.0

    def is_made_by(self, point: Point) -> bool:
        """Call it for each iterate."""
        if not math.isfinite(point.norm):
            return False
        if self._keeps_falling(point.function_norm):
            self._origin = None
            return True
        return self._keeps_course(point)

    def _keeps_falling(self, norm: float) -> bool:
        self._were_least.append(norm < self._least)
        self._least = min(self._least, norm)
        if has_fallen := norm <= FALL * self._at_last_fall and sum(self._were_least) >= RECORDS:
            self._at_last_fall = norm
        return has_fallen

    def _keeps_course(self, point: Point) -> bool:
        has_kept = False
        if self._origin is not None and self._steps == STRETCH:
            (distance,) = self._product.norms(point.x - self._origin)
            has_kept, self._origin = distance > STRAIGHT * STRETCH * self._longest, None
        if self._origin is None:
            self._origin, self._steps, self._longest = point.x.copy(), 0, 0.0
        self._steps += 1
        self._longest = max(self._longest, self._beta * point.norm)
        return has_kept
