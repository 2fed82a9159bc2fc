"""One linearly implicit Euler step along M x′ = −F(x), and how far it can be trusted.

solve (J + M/τ) s = −F(x)
solve (J + M/τ) c = F(x) + Js − F(x + s),  and let θ = ‖c‖ / ‖s‖
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.fields import Fields
from ...core.pencil import Pencil
from ...core.point import Point
from ...core.protocols import Problem
from ...core.solve import Solve

# All of these were fitted on the physical and the dynamic problems.
# A step is rejected at this θ. Twice as much finds wrong roots.
MOST = 0.5
# A field feels the rounding of the largest, up to this share of it.
NOISE = 1e-13
# A step of this share of x is long, and θ is found at these shares of it too. F may look linear
# from end to end of a step that has crossed into another basin, as in a waterflood.
LONG, STATIONS = 0.5, (1 / 2, 1 / 8, 1 / 32)
# A violated constraint is to blame if a cut of τ leaves the first share of θ. No less than the
# second share of such a step is taken.
STUBBORN, LEAST_SHARE = 0.7, 1e-3
# The tolerance of iterative solves. That of a step with a given mass is what keeps its totals.
RTOL, CONSERVING_RTOL = 1e-2, 1e-6


class State(NamedTuple):
    """A point, with all of F there."""

    point: Point
    function: np.ndarray


def scales_of(sizes: np.ndarray) -> np.ndarray:
    """A field that is only rounding beside the others has their rounding for its scale."""
    return np.maximum(sizes, NOISE * sizes.max() or 1e-300)


class Euler:
    """The mass ``is_physical`` if it is the user's.

    Attributes
    ----------
    pencil
        J + M/τ, which the caller sets up.
    is_whole
        Whether all of the last step was taken. It is not while constraints are being restored.
    """

    pencil: Pencil

    def __init__(self, solve: Solve, problem: Problem, fields: Fields, is_physical: bool) -> None:
        self._solve, self._space, self._problem = solve, solve.space, problem
        self._fields, self.is_physical, self.is_whole = fields, is_physical, True
        self._is_long = False

    def state(self, x: np.ndarray) -> State:
        point = Point(x, self._space.empty())
        if self._problem.function(point):
            return State(point, x * math.nan)
        return State(point, self._problem.residual(point, whole=True))

    def step(self, here: State, last_rejected: float = math.nan) -> tuple[State, float]:
        """Where it ends, and θ, which is infinite if it has failed or goes against the flow.

        ``last_rejected`` is θ for the longer τ that has just been tried, if one has.
        """
        pencil, box, x = self.pencil, self._solve.box, here.point.x
        is_restoring, self.is_whole = not self.is_whole, True
        pencil.hold(box.is_active(x, here.function) if box else None)
        step = pencil.solve(-here.function, CONSERVING_RTOL if self.is_physical else RTOL)
        if self._is_against_flow(here, step):
            return here, math.inf
        image, share = pencil.jacobian_times(step), 1.0
        there, contraction = self._along(here, step, image, share)
        if contraction < MOST and self._is_long:
            inner = (self._along(here, step, image, share)[1] for share in STATIONS)
            return there, next((each for each in inner if not each < MOST), contraction)
        if is_restoring or (contraction >= STUBBORN * last_rejected and self._is_violated(here)):
            # However short τ is, the step restores the constraints in full.
            while not contraction < MOST and share > LEAST_SHARE:
                share, self.is_whole = share / 2, False
                there, contraction = self._along(here, step, image, share)
        return there, contraction

    def following(self, step: np.ndarray) -> np.ndarray:
        """The one that would come after this, if F were linear."""
        return self.pencil.solve(self.pencil.pole * self.pencil.mass.apply(step), RTOL)

    def lengths(self, *vectors: np.ndarray) -> np.ndarray:
        """A row for each, with its greatest entry in each field."""
        return self._fields.largest_of(self._space, *vectors)

    def _along(
        self, here: State, step: np.ndarray, image: np.ndarray, share: float
    ) -> tuple[State, float]:
        """The state at that share of the step, and θ up to there. J takes the step to ``image``."""
        pencil, box, x = self.pencil, self._solve.box, here.point.x
        there = self.state(self._solve.within_bounds(x + share * step))
        taken = there.point.x - x
        defect = here.function + share * image - there.function
        if box:
            defect += pencil.pole * pencil.mass.apply(share * step - taken)
        there.point.w[:] = pencil.solve(defect, RTOL)
        if box:
            box.project(there.point)
        return there, self._contraction(x, step, taken, there.point.w)

    def _contraction(
        self, x: np.ndarray, step: np.ndarray, taken: np.ndarray, correction: np.ndarray
    ) -> float:
        """θ, with each field over its scale. Only a part of the ``step`` may have been taken."""
        evolves = self.pencil.mass.columns > 0
        vectors = x, x + step, step, correction, evolves * correction, evolves * taken
        sizes, ends, whole, misses, corrections, steps = self.lengths(*vectors)
        if not misses.max() < math.inf:
            return math.inf
        self._is_long = bool((whole > LONG * scales_of(sizes)).any())
        scales = np.maximum(scales_of(sizes), scales_of(ends))
        corrections, steps = corrections / scales, steps / scales
        # A field that has yet to wake from zero has no scale, and one at rest has only rounding.
        counts = (corrections < 1) | (steps == steps.max())
        counts &= steps * scales > NOISE * scales.max()
        contraction = corrections[counts].max() / steps[counts].max() if counts.any() else 0.0
        if not self.is_physical:
            return contraction
        # Each field that is awake is held to its scale too, those that constraints set among them.
        is_awake = sizes > NOISE**0.5 * misses
        return max(contraction, (misses / scales)[is_awake].max(initial=0))

    def _is_violated(self, here: State) -> bool:
        return self._space.any(here.function[self.pencil.mass.rows == 0].any())

    def _is_against_flow(self, here: State, step: np.ndarray) -> bool:
        """That shows τ to be longer than a growing mode's time scale, which it would then damp.
        A step that has failed counts too."""
        pencil, space, function = self.pencil, self._space, here.function
        slope, length = space.totals(
            [(pencil.mass.along(step) @ function).real, space.dot(step, step).real]
        )
        if slope <= 0 and length < math.inf:
            return False
        if not (length < math.inf and self._is_violated(here)):
            return True
        # The part of the step that restores the constraints is no part of the flow.
        step = pencil.solve(-function * (pencil.mass.rows > 0), RTOL)
        return not space.total((pencil.mass.along(step) @ function).real) <= 0
