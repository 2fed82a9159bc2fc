"""Pseudo-transient continuation: linearly implicit Euler steps along D x′ = −F(x).

    for k = 0, 1, …
        solve (J + D/τ) s = −F(x)
        solve (J + D/τ) c = −F(x + s) − Ds/τ,  and let θ = ‖c‖ / ‖s‖
        if θ is large, or s goes against the flow:  shorten τ, and try again
        x ← x + s,  τ ← τ √(θ* / θ)

The step size comes from Deuflhard's contraction factor θ, and not from ‖F‖, which must be free to
grow. The factors are kept while τ would change little. It ends where the flow has settled, with a
start for Newton's method.
"""

import math

import numpy as np

from ..core.events import Kind, Rebuild
from ..core.point import Point
from ..core.progress import Patience, Stagnation
from ..records import Record
from .method import Context, Failure, Method, Start
from .operator_map import OperatorMap

# All of these were fitted on the physical problems.
# θ is aimed at the first, and a step is rejected at the second. Twice as much finds wrong roots.
AIM, MOST = 0.25, 0.5
# What τ is multiplied by after a rejection, and at most after a step.
CUT, MOST_GROWTH = 0.25, 3.0
# The factors are kept while τ would change by a factor between these, for at most so many steps.
KEPT, OLDEST = (0.8, 2.0), 8
# The most operators with no progress, and in all.
PATIENCE, MOST_OPERATORS = 60, 220
# The most rejections in a row, and growth of ‖F‖.
MOST_REJECTIONS, RUNAWAY = 12, 1e10
# It has settled at a step of this share of x, or at the second if the shift no longer matters.
# With the first alone, it takes twice the Jacobians, and fails on the budworms.
SETTLED, NEAR = 1e-5, 1e-2
# A field feels the rounding of the largest, up to this share of it.
NOISE = 1e-13
# The tolerance of iterative solves, until a step fails.
RTOL = 1e-2


class PseudoTransient(Method):
    """D goes by fields, as for a physical system, or else ``by_rows``. It is in the Jacobian's
    units, so τ begins at 1."""

    map: OperatorMap

    def __init__(self, context: Context, by_rows: bool = False) -> None:
        super().__init__(context)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False, rtol=RTOL)
        self.doing = "pseudo-time steps" + " by rows" * by_rows
        mass, built = self.problem.mass, self.problem.operators_built
        self._mass_of = mass.by_rows if by_rows else mass.in_jacobians_units
        self._space, self._fields = mass.space, mass.fields
        self._patience, self._limit = Patience(PATIENCE, built), Patience(MOST_OPERATORS, built)
        self._of_time, self._of_distance = Stagnation(), Stagnation()
        self._last_length = 0.0

    def run(self, start: Start) -> Failure | Start:
        self._announce(start)
        x = self.iterates.current.x if start.x is None else start.x
        first = here = Point(x.copy(), self._space.empty())
        self.problem.function(first)
        operator, time = self.map.operator, start.time or 1.0
        # The steps that these factors have made, and the rejections since the last of them.
        age = rejections = 0
        while rejections < MOST_REJECTIONS and self._may_go_on(first, here, time):
            if not (age or rejections):
                if operator.setup(here):
                    break
                mass = self._mass_of(operator)
            if not age:
                operator.shift(shift := mass / time)
            there, contraction = self._try_step(here, shift)
            if not contraction < MOST:
                # The blame goes to old factors, then to an inexact solve, and then to τ.
                if not age:
                    time *= CUT if operator.is_direct or not self.map.rtol else 1
                    self.map.rtol, rejections = 0.0, rejections + 1
                age = 0
                continue

            here, rejections = self._report(here, there, time), 0
            if self._has_settled(here, shift, time):
                return Start(here.x, Rebuild.MOVED_FAR)
            growth = min(math.sqrt(AIM / (contraction or 1e-300)), MOST_GROWTH)
            age = (age + 1) % OLDEST if KEPT[0] < growth < KEPT[1] else 0
            if not age:
                time *= growth
        operator.forget()
        return self._give_up(Kind.ITERATION_STALLED, here)

    def _try_step(self, here: Point, shift: np.ndarray) -> tuple[Point, float]:
        """Where it ends, and θ, which is infinite if it has failed or goes against the flow."""
        problem, operator, rtol = self.problem, self.map.operator, self.map.rtol
        there, box = Point(here.x.copy(), self._space.empty()), self.solve.box
        if operator.correction(here, rtol=rtol).failure or not self._space.norm(here.w) < math.inf:
            return there, math.inf
        there.x += here.w
        if box:
            box.clip(there.x)
        step = there.x - here.x
        if self._is_against_flow(here, step, np.sign(shift)) or problem.function(there):
            return there, math.inf
        if operator.solve(-problem.residual(there) - shift * step, there.w, rtol=rtol).failure:
            return there, math.inf
        if not self._space.norm(there.w) < math.inf:
            return there, math.inf
        if box:
            box.project(there)
        scales = np.maximum(self._scales(here.x), self._scales(there.x))
        corrections, steps = (self._lengths((shift != 0) * v) / scales for v in (there.w, step))
        # A field that has yet to wake from zero has no scale, and one at rest has only rounding.
        counts = ((corrections < 1) | (steps == steps.max())) & (
            steps * scales > NOISE * scales.max()
        )
        return there, corrections[counts].max() / steps[counts].max() if counts.any() else 0.0

    def _is_against_flow(self, here: Point, step: np.ndarray, signs: np.ndarray) -> bool:
        """That shows τ to be longer than a growing mode's time scale, which it would then damp."""
        function, space = self.problem.residual(here), self._space
        if space.total((signs * step) @ function) <= 0:
            return False
        if not space.any(function[signs == 0].any()):
            return True
        # The part of the step that restores the constraints is no part of the flow.
        step = space.empty()
        solved = self.map.operator.solve(-abs(signs) * function, step, rtol=self.map.rtol)
        return bool(solved.failure) or space.total((signs * step) @ function) > 0

    def _report(self, here: Point, there: Point, time: float) -> Point:
        """Its w becomes the step that led to it."""
        there.w[:] = there.x - here.x
        there.norm, size = self.solve.product.norms(there.w, there.x)
        self.note(Kind.PSEUDO_STEP, time=time)
        self.driver.after_side_step(Record(phase="pseudo-time"), there, size)
        return there

    def _has_settled(self, here: Point, shift: np.ndarray, time: float) -> bool:
        norm, last = self._space.norm, self._last_length
        self._last_length = length = (self._lengths(here.w) / self._scales(here.x)).max()
        is_newtons = norm(shift * here.w) < 0.1 * norm(self.map.operator.apply(here.w))
        return not length or length < min(NEAR if is_newtons else SETTLED * min(time, 1), last)

    def _may_go_on(self, first: Point, here: Point, time: float) -> bool:
        """Progress is a doubling of τ, or of the distance from the start."""
        distance, built = self._space.norm(here.x - first.x), self.problem.operators_built
        gains = self._of_time.follow(1 / time), distance and self._of_distance.follow(1 / distance)
        if self._patience.is_spent(built, any(gains)) or self._limit.is_spent(built):
            return False
        return here.function_norm <= RUNAWAY * first.function_norm

    def _lengths(self, vector: np.ndarray) -> np.ndarray:
        return self._fields.largest(self._space, vector)

    def _scales(self, x: np.ndarray) -> np.ndarray:
        """A field that is only rounding beside the others has their rounding for its scale."""
        sizes = self._lengths(x)
        return np.maximum(sizes, NOISE * sizes.max() or 1e-300)
