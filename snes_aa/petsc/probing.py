"""What the stopping rules may ask beyond the iterates: the map near one, and ‖w‖ from F alone."""

import math

import numpy as np

from ..core.inner_product import InnerProduct
from ..core.point import Point
from ..core.probes import Probes
from ..core.protocols import Map
from .evaluation import Evaluator
from .problem import SNESProblem


class Probing:
    """``map`` must be set to that of the strategy under way."""

    map: Map

    def __init__(self, problem: SNESProblem, evaluator: Evaluator, product: InnerProduct) -> None:
        self._problem, self._evaluator, self._product = problem, evaluator, product
        self._accepted_function = np.zeros(0)

    def probes(self) -> Probes:
        change = None if self._evaluator.is_map else self._evaluator.function_change
        return Probes(self._product, lambda x: self.sample(x).w, change)

    def sample(self, x: np.ndarray) -> Point:
        """The map at a point that is no iterate. Its w is NaN if that fails."""
        evaluator = self._evaluator
        point = Point(evaluator.within_bounds(x), evaluator.space.empty())
        if evaluator.function(point) or self.map.correction(point):
            point.w[:] = math.nan
        elif evaluator.box:
            evaluator.box.project(point)
        return point

    def accept(self) -> None:
        """Note that the point held is the new iterate."""
        if not self._evaluator.is_map:
            self._accepted_function = self._evaluator.free_function().copy()

    def scaled_reduction(self) -> float | None:
        """F at the point held over F at the iterate, with each row in the units of x.

        A row of small scale may hold a large error. None if the scales are unknown.
        """
        space, weights = self._evaluator.space, self._product.weights
        scales = self._problem.row_scales() if len(self._accepted_function) == space.size else None
        if space.any(scales is None):
            return None
        assert scales is not None
        roots = 1.0 if weights is None else np.sqrt(weights)
        factors = np.divide(roots, scales, out=np.zeros(len(scales)), where=scales > 0)
        pair = self._evaluator.free_function(), self._accepted_function
        new, old = space.sum(np.array([np.linalg.norm(factors * f) ** 2 for f in pair]))
        return math.sqrt(new / old) if 0 < old < math.inf else None
