"""What the stopping rules may ask beyond the iterates: F and the map near one, and an estimate."""

import math

import numpy as np

from ..checks import witness
from ..checks.probes import Probes
from ..core.events import Kind
from ..core.fields import one_field
from ..core.point import Point
from ..core.protocols import Map
from ..methods.newton import forcing
from .evaluation import Evaluator
from .problem import SNESProblem
from .workspace import Workspace

# A kept operator gives a user's test its first norm only if it misses F by less than this share.
# By judgement.
MISS = 0.5


class Probing(Probes):
    """``map`` must be set to that of the strategy under way."""

    map: Map

    def __init__(self, problem: SNESProblem, evaluator: Evaluator, work: Workspace) -> None:
        super().__init__(work.product, lambda x: self.sample(x).w)
        self._problem, self._evaluator, self._work = problem, evaluator, work
        self.has_function = not evaluator.is_map
        self._accepted_function = np.zeros(0)
        self._rtol = forcing.FIRST if work.settings.lag == "auto" else forcing.EXACT
        # The operators that had been built at the last two iterates.
        self._built = 0, 0

    def close(self) -> None:
        """A cycle of references would keep the SNES alive."""
        del self.map, self._residual_at

    def function(self, point: Point) -> np.ndarray:
        if not self.has_function:
            return point.w
        self._evaluator.return_to(point)
        return self._evaluator.free_function()

    def change(self, point: Point, x: np.ndarray) -> np.ndarray | None:
        if not self.has_function:
            return super().change(point, x)
        return self._evaluator.function_change(point, x)

    def complete(self, point: Point) -> bool:
        operator = self._problem.operator_in_use()
        if not self.has_function:
            self._evaluator.return_to(point)
            return not self.map.correction(point)
        if (
            not (operator and operator.is_built)
            or operator.correction(point, rtol=self._rtol).failure
        ):
            return False
        if self._evaluator.box:
            self._evaluator.box.project(point)
        return True

    def may_hide_fields(self) -> bool:
        operator = self._problem.operator_in_use()
        return self.has_function and not (operator and operator.is_direct)

    def bears_out(self, point: Point) -> bool:
        operator, space = self._problem.operator_in_use(), self._evaluator.space
        before, by_last_iterate = self._built
        if not operator or by_last_iterate > before or operator.is_unassembled:
            return True
        if self._evaluator.tally.operators > by_last_iterate:
            # The old operator is gone, and the new one has yet to be heard.
            return False

        def change(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            step = self._evaluator.allowed_step(point.x, step)
            return step, self._evaluator.function_change(point, point.x + step)

        scales = (self._work.fields or one_field(space)).scales(space, point.x)
        if (fixed := self._evaluator.fixed) is not None:
            scales[fixed] = 0
        function = self.function(point).copy()
        if operator.is_built and witness.bears_out(
            space, function, point.x, scales, operator.apply, change
        ):
            return True
        self._work.accelerator.journal.note(Kind.OPERATOR_BELIED)
        operator.forget()
        return False

    def check_kept_operator(self, point: Point) -> None:
        """Forget one whose w would mislead a test that compares later norms with the first."""
        operator, space = self._problem.operator_in_use(), self._evaluator.space
        if not (operator and operator.is_built and point.function_norm):
            return
        if self.complete(point) and (length := space.norm(point.w)):
            share = min(witness.SHARE * space.norm(point.x) / length, 1) or witness.SHARE
            change = self._evaluator.function_change(point, point.x + share * point.w) / share
            function = self.function(point)
            if space.norm(np.where(function == 0, 0, change) + function) < MISS * space.norm(
                function
            ):
                return
        operator.forget()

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
        self._built = self._built[1], self._evaluator.tally.operators
        if self.has_function:
            self._accepted_function = self._evaluator.free_function().copy()

    def scaled_reduction(self) -> float | None:
        """F at the point held over F at the iterate, with each row in the units of x.

        A row of small scale may hold a large error. None if the scales are unknown.
        """
        space, weights = self._evaluator.space, self.product.weights
        operator = self._problem.operator_in_use()
        scales = (
            operator.row_scales()
            if operator and len(self._accepted_function) == space.size
            else None
        )
        if space.any(scales is None):
            return None
        assert scales is not None
        roots = 1.0 if weights is None else np.sqrt(weights)
        factors = np.divide(roots, scales, out=np.zeros(len(scales)), where=scales > 0)
        pair = self._evaluator.free_function(), self._accepted_function
        new, old = space.sum(np.array([np.linalg.norm(factors * f) ** 2 for f in pair]))
        return math.sqrt(new / old) if 0 < old < math.inf else None
