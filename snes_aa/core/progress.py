"""Signs that an iteration is getting on, and how long to wait for one."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from .inner_product import InnerProduct
from .point import Point

# A residual that takes a quarter of the usual budget to fall to this share gains less than one
# digit in the 10,000 iterations that are allowed by default.
FALL = 0.99
# The steps that are judged together. Two stretches fit into that quarter.
STRETCH = 40
# A lost iteration hits on a new least residual now and then, but hardly so often in one stretch.
RECORDS = 2
# In a stretch, x must cover this share of what its longest plain step would in a straight line.
# A random walk covers 0.16.
STRAIGHT = 0.25


@dataclass(slots=True)
class Patience:
    """It is spent once ``most`` operators have been built since the last progress.

    Its owner says what progress is. ``last`` is the count of operators at which that was seen.
    """

    most: float
    last: int = 0

    def is_spent(self, built: int, has_progressed: bool = False) -> bool:
        if has_progressed:
            self.last = built
        return built - self.last >= self.most


@dataclass(slots=True)
class Stagnation:
    """Progress is a fall to ``factor`` times the ``reference`` norm, which then takes its place.

    Attributes
    ----------
    count
        The steps since the last progress.
    steps, halvings
        Those that all progress so far has taken, and brought.
    """

    factor: float = 0.5
    reference: float = math.inf
    count: int = 0
    steps: int = 0
    halvings: float = 0.0

    def follow(self, norm: float) -> bool:
        """Says whether this norm is progress."""
        self.count += 1
        if 0 < norm <= self.factor * self.reference:
            if self.reference < math.inf:
                self.steps += self.count
                self.halvings += math.log2(self.reference) - math.log2(norm)
            self.reference, self.count = norm, 0
        return not self.count

    @property
    def steps_per_halving(self) -> float:
        return self.steps / (self.halvings or 1)


class Headway:
    """Tells an iteration that is only slow from one that is lost.

    A residual that keeps falling is headway. So is an x that keeps its course, whatever its
    residual does: as a front crosses the domain, past a fold's ghost, or from an unstable root.
    """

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
