"""Pseudo-transient continuation: linearly implicit Euler steps along D x′ = −F(x).

    for k = 0, 1, …
        solve (J + D/τ) s = −F(x)
        solve (J + D/τ) c = −F(x + s) − Ds/τ,  and let θ = ‖c‖ / ‖s‖
        if θ is large, or s goes against the flow:  shorten τ, and try again
        x ← x + s,  τ ← τ √(θ* / θ)

The step size comes from Deuflhard's contraction factor θ, and not from ‖F‖, which must be free to
grow. The factors are kept while τ would change little. Newton's method has the last word.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.events import Cause, Kind
from ..core.point import Point, Step
from ..core.stagnation import Stagnation
from ..records import Record
from .method import Patience, Solve, Start, Strategy
from .operator_map import OperatorMap

# All of these were fitted on the physical problems.
FIRST_TIME = 1.0
# θ is aimed at the first, and a step is rejected at the second. Twice as much finds wrong roots.
AIM, MOST = 0.25, 0.5
# What τ is multiplied by after a rejection, and at least and at most after a step.
CUT, LEAST_GROWTH, MOST_GROWTH = 0.25, 0.5, 3.0
# The factors are kept while τ would change by a factor between these, for at most so many steps.
KEPT, OLDEST = (0.8, 2.0), 8
# The most rejections in a row, operators in all, and growth of ‖F‖.
MOST_REJECTIONS, MOST_OPERATORS, RUNAWAY = 12, 220, 1e10
# Newton takes over at a step of this share of x, or at the second if the shift no longer matters.
SETTLED, NEAR = 1e-5, 1e-2
# A field feels the rounding of the largest, up to this share of it.
NOISE = 1e-13
# The tolerance of iterative solves, until a step fails.
RTOL = 1e-2


class PseudoTransient(Strategy):
    """D goes by fields, as for a physical system, or else ``by_rows``."""

    map: OperatorMap

    def __init__(self, solve: Solve, patience: Patience, by_rows: bool = False) -> None:
        super().__init__(solve, patience)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False, rtol=RTOL)
        mass = self.problem.mass
        self._mass_of = mass.by_rows if by_rows else mass.in_jacobians_units
        self._space, self._fields = mass.space, mass.fields
        self._travel, self._last_length = Stagnation(), 0.0

    def steps(self, start: Start) -> Iterator[Step]:
        operator, here, time = self.map.operator, self._begin(start), start.time or FIRST_TIME
        # The steps that these factors have made, and the rejections since the last of them.
        age = rejections = 0
        while rejections < MOST_REJECTIONS and self._may_go_on(here):
            if not (age or rejections):
                if operator.setup(here):
                    break
                mass = self._mass_of(operator)
            if not age:
                if self._is_getting_nowhere(here, time):
                    break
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
                self.successor = Start(here.x, Cause.MOVED_FAR)
                return
            growth = min(max(math.sqrt(AIM / (contraction or 1e-300)), LEAST_GROWTH), MOST_GROWTH)
            if KEPT[0] < growth < KEPT[1] and (age := age + 1) < OLDEST:
                continue
            age, time = 0, growth * time
        operator.forget()
        yield self.stalled(Kind.ITERATION_STALLED, here)

    def _begin(self, start: Start) -> Point:
        self._announce(start)
        x = self.accelerator.current.x if start.x is None else start.x
        self._first, self._built = Point(x.copy(), self._space.empty()), self.driver.operators_built
        self.problem.function(self._first)
        return self._first

    def _try_step(self, here: Point, shift: np.ndarray) -> tuple[Point, float]:
        """Where it ends, and θ, which is infinite if it has failed or goes against the flow."""
        problem, operator, rtol = self.problem, self.map.operator, self.map.rtol
        there, box = Point(here.x.copy(), self._space.empty()), self.accelerator.box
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
        there.norm, size = self.accelerator.product.norms(there.w, there.x)
        self.driver.note(Kind.PSEUDO_STEP, time=time)
        self.driver.after_side_step(Record(phase="pseudo-time"), there, size, there.norm)
        return there

    def _has_settled(self, here: Point, shift: np.ndarray, time: float) -> bool:
        norm, last = self._space.norm, self._last_length
        self._last_length = length = (self._lengths(here.w) / self._scales(here.x)).max()
        is_newtons = norm(shift * here.w) < 0.1 * norm(self.map.operator.apply(here.w))
        return not length or length < min(NEAR if is_newtons else SETTLED * min(time, 1), last)

    def _may_go_on(self, here: Point) -> bool:
        has_run_away = not here.function_norm <= RUNAWAY * self._first.function_norm
        return not has_run_away and self.driver.operators_built < self._built + MOST_OPERATORS

    def _is_getting_nowhere(self, here: Point, time: float) -> bool:
        """Progress is a doubling of τ, or of the distance from the start."""
        distance = self._space.norm(here.x - self._first.x)
        self._travel.follow(1 / distance if distance else math.inf)
        is_spent = self.patience.is_spent_by(1 / time, is_poor=False)
        return is_spent and self._travel.count >= self.patience.most_stagnant

    def _lengths(self, vector: np.ndarray) -> np.ndarray:
        return self._fields.largest(self._space, vector)

    def _scales(self, x: np.ndarray) -> np.ndarray:
        """A field that is only rounding beside the others has their rounding for its scale."""
        sizes = self._lengths(x)
        return np.maximum(sizes, NOISE * sizes.max() or 1e-300)
