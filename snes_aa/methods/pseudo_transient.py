"""Pseudo-transient continuation: linearly implicit Euler steps along M x′ = −F(x).

    for k = 0, 1, …
        solve (J + M/τ) s = −F(x)
        solve (J + M/τ) c = F(x) + Js − F(x + s),  and let θ = ‖c‖ / ‖s‖
        if θ is large, or s goes against the flow:  shorten τ, and try again
        x ← x + s,  τ ← τ √(θ* / θ)

The step size comes from Deuflhard's contraction factor θ, and not from ‖F‖, which must be free to
grow. The factors are kept while τ would change little. It ends where the flow has settled, with a
start for Newton's method.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks.stability.search import Search
from ..core.events import Kind, Rebuild
from ..core.mass import Shift
from ..core.pencil import Pencil
from ..core.point import Point
from ..core.progress import Patience, Stagnation
from ..records import Record
from .method import Context, Failure, Method, Start
from .operator_map import OperatorMap

# All of these were fitted on the physical problems.
# θ is aimed at the first, and a step is rejected at the second. Twice as much finds wrong roots.
AIM, MOST = 0.25, 0.5
# What τ is multiplied by after a rejection, and at most after a step. With a given mass, whose time
# scales lie much further apart, that rises to the third while no step is rejected.
CUT, GROWTH, MOST_GROWTH = 0.25, 3.0, 10.0
# The factors are kept while τ would change by a factor between these, for at most so many steps.
KEPT, OLDEST = (0.8, 2.0), 8
# The most operators with no progress, and in all.
PATIENCE, MOST_OPERATORS = 60, 220
# It is progress if the last distance from the start is this share of the present one: with a guessed
# mass, and with a given one, whose transients may be long, as on lipid_domains.
FURTHER = 0.5, 0.9
# The most rejections in a row, and growth of ‖F‖.
MOST_REJECTIONS, RUNAWAY = 12, 1e10
# With a root to fall back on, it looks ahead at each growth of ‖F‖ by the first, over so many
# doublings of the way that it has come.
SUSPECT, DOUBLINGS = 30, 24
# It has settled at a step of the first share of x, if those to come would shrink by the second.
# Without this it takes twice the Jacobians, and fails on the budworms.
NEAR, NEWTONS = 1e-2, 0.1
# Under a guessed mass, whose slow modes mean little, so short a step is enough.
SETTLED = 1e-5
# A field feels the rounding of the largest, up to this share of it.
NOISE = 1e-13
# A step of this share of x is long, and θ is found at these shares of it too. F may look linear
# from end to end of a step that has crossed into another basin, as in a waterflood.
LONG, STATIONS = 0.5, (1 / 2, 1 / 8, 1 / 32)
# A violated constraint is to blame if a cut of τ leaves this share of θ.
STUBBORN = 0.7
# The tolerance of iterative solves. That of a step with a given mass is what keeps its totals.
RTOL, CONSERVING_RTOL = 1e-2, 1e-6
# The shift that Newton's method keeps where J is singular, beside the slowest other rate.
KEPT_SHIFT = 0.02


class State(NamedTuple):
    """A point, with all of F there."""

    point: Point
    function: np.ndarray


class PseudoTransient(Method):
    """M goes by fields, as for a physical system, or else ``by_rows``. If it ``guesses``, that is so
    even where the user has given one.

    τ begins at the time scale of a typical fast mode, which for a guessed M is 1.
    """

    map: OperatorMap

    def __init__(self, context: Context, by_rows: bool = False, guesses: bool = False) -> None:
        super().__init__(context)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False)
        self.doing, self._by_rows = "pseudo-time steps" + " by rows" * by_rows, by_rows
        self._dynamics, built = self.problem.dynamics, self.problem.operators_built
        self._is_idle = guesses and self._dynamics.is_guessed
        if guesses:
            self.doing, self._dynamics = (
                f"{self.doing} under a guessed mass",
                self._dynamics.guessed(),
            )
        self._space, self._fields = self._dynamics.space, self._dynamics.fields
        self._is_physical = not (by_rows or self._dynamics.is_guessed)
        self._patience, self._limit = Patience(PATIENCE, built), Patience(MOST_OPERATORS, built)
        self._of_time, self._of_distance = Stagnation(), Stagnation(FURTHER[self._is_physical])
        self._of_function = Stagnation(1 / SUSPECT)
        self._last_length, self._largest = 0.0, np.zeros(len(self._fields.names))
        # The share of the last step that was taken. It is below 1 while constraints are restored.
        self._share = 1.0

    def can_take_over(self) -> bool:
        return not self._is_idle and super().can_take_over()

    def run(self, start: Start) -> Failure | Start:
        self._announce(start)
        self.problem.end_lag()
        x, time = self.iterates.current.x if start.x is None else start.x, start.time
        if start.path:
            time, x = start.path[0]["time"], start.path[1][0]
        first = here = self._state(x.copy())
        # The steps that these factors have made, and θ for each rejection since the last of them.
        age, rejected, most_growth = 0, list[float](), GROWTH
        while len(rejected) < MOST_REJECTIONS and math.isfinite(first.point.function_norm):
            if not (age or rejected):
                if not self._linearise(here.point):
                    break
                time = time or 1 / self._stiffness
            assert time
            if not age:
                self._pencil.move_to(1 / time)
            there, contraction = self._try_step(here, rejected)
            if not contraction < MOST:
                # The blame goes to old factors, and then to τ.
                if not age:
                    is_finite = contraction < math.inf
                    time *= (
                        min(max(math.sqrt(AIM / contraction), CUT**3), CUT) if is_finite else CUT
                    )
                    rejected.append(contraction)
                    most_growth = GROWTH
                age = 0
                continue

            self.driver.after_stage({"time": time}, [self.solve.origin, there.point.x])
            here, is_whole, rejected = self._report(here, there, time), self._share == 1, []
            if is_whole and self._has_settled(here.point, time):
                return Start(here.point.x, Rebuild.MOVED_FAR, shift=self._shift_to_keep())
            if not self._may_go_on(first.point, here.point, time, start.bound):
                break
            growth = min(math.sqrt(AIM / (contraction or 1e-300)), most_growth) if is_whole else 0
            if self._is_physical:
                most_growth = min(2 * most_growth, MOST_GROWTH)
            age = (age + 1) % OLDEST if KEPT[0] < growth < KEPT[1] else 0
            if not age:
                time *= growth or 1
        self.map.operator.forget()
        return self._give_up(Kind.ITERATION_STALLED, here.point)

    def _state(self, x: np.ndarray) -> State:
        point = Point(x, self._space.empty())
        is_defined = not self.problem.function(point)
        return State(
            point, self.problem.residual(point, whole=True) if is_defined else x * math.nan
        )

    def _linearise(self, point: Point) -> bool:
        operator, dynamics = self.map.operator, self._dynamics
        operator.is_new = False
        if operator.setup(point):
            return False
        mass = dynamics.by_rows(operator) if self._by_rows else dynamics.mass(operator, point.x)
        self._stiffness = dynamics.stiffness(operator, mass) if self._is_physical else 1.0
        self._pencil = Pencil(self._space, operator, point, mass)
        return True

    def _try_step(self, here: State, rejected: list[float]) -> tuple[State, float]:
        """Where it ends, and θ, which is infinite if it has failed or goes against the flow."""
        pencil, box, x = self._pencil, self.solve.box, here.point.x
        is_restoring, self._share = self._share < 1, 1.0
        pencil.hold(box.is_active(x, here.function) if box else None)
        step = pencil.solve(-here.function, CONSERVING_RTOL if self._is_physical else RTOL)
        if not self._space.norm(step) < math.inf or self._is_against_flow(here, step):
            return here, math.inf
        image = pencil.apply(step) - pencil.pole * pencil.mass.apply(step)
        there, contraction = self._along(here, step, image, 1.0)
        if contraction < MOST and (self._lengths(step) > LONG * self._scales(x)).any():
            inner = (self._along(here, step, image, share)[1] for share in STATIONS)
            return there, next((each for each in inner if not each < MOST), contraction)
        is_stubborn = rejected and contraction >= STUBBORN * rejected[-1]
        if is_restoring or (is_stubborn and self._is_violated(here)):
            # However short τ is, the step restores the constraints in full.
            while not contraction < MOST and self._share > STATIONS[-1] ** 2:
                self._share /= 2
                there, contraction = self._along(here, step, image, self._share)
        return there, contraction

    def _along(
        self, here: State, step: np.ndarray, image: np.ndarray, share: float
    ) -> tuple[State, float]:
        """The state at that share of the step, and θ up to there. J takes the step to ``image``."""
        pencil, x = self._pencil, here.point.x
        there = self._state(self.solve.within_bounds(x + share * step))
        taken = there.point.x - x
        defect = here.function + share * image - there.function
        if self.solve.box:
            defect += pencil.pole * pencil.mass.apply(share * step - taken)
        there.point.w[:] = pencil.solve(defect, RTOL)
        if not self._space.norm(there.point.w) < math.inf:
            return there, math.inf
        if self.solve.box:
            self.solve.box.project(there.point)
        return there, self._contraction(x, x + step, taken, there.point.w)

    def _contraction(
        self, x: np.ndarray, end: np.ndarray, step: np.ndarray, correction: np.ndarray
    ) -> float:
        """θ, with each field over its scale."""
        scales, evolves = (
            np.maximum(self._scales(x), self._scales(end)),
            self._pencil.mass.columns > 0,
        )
        corrections, steps = (self._lengths(evolves * v) / scales for v in (correction, step))
        # A field that has yet to wake from zero has no scale, and one at rest has only rounding.
        counts = ((corrections < 1) | (steps == steps.max())) & (
            steps * scales > NOISE * scales.max()
        )
        contraction = corrections[counts].max() / steps[counts].max() if counts.any() else 0.0
        if not self._is_physical:
            return contraction
        # Each field that is awake is held to its scale too, those that constraints set among them.
        misses = self._lengths(correction)
        is_awake = self._lengths(x) > NOISE**0.5 * misses
        return max(contraction, (misses / scales)[is_awake].max(initial=0))

    def _is_violated(self, here: State) -> bool:
        return self._space.any(here.function[self._pencil.mass.rows == 0].any())

    def _is_against_flow(self, here: State, step: np.ndarray) -> bool:
        """That shows τ to be longer than a growing mode's time scale, which it would then damp."""
        pencil, space, function = self._pencil, self._space, here.function
        if space.total(pencil.mass.along(step) @ function) <= 0:
            return False
        if not self._is_violated(here):
            return True
        # The part of the step that restores the constraints is no part of the flow.
        step = pencil.solve(-function * (pencil.mass.rows > 0), RTOL)
        return not space.total(pencil.mass.along(step) @ function) <= 0

    def _report(self, here: State, there: State, time: float) -> State:
        """Its w becomes the step that led to it."""
        point = there.point
        point.w[:] = point.x - here.point.x
        point.norm, size = self.solve.product.norms(point.w, point.x)
        self.note(Kind.PSEUDO_STEP, time=time)
        self.problem.hold(point)
        self.driver.after_side_step(Record(phase="pseudo-time"), point, size)
        return there

    def _has_settled(self, here: Point, time: float) -> bool:
        """A field that tends to zero, as a velocity does, has the scale that it has had."""
        self._largest = scales = np.maximum(self._largest, self._scales(here.x))
        pencil, last = self._pencil, self._last_length
        self._last_length = length = (self._lengths(here.w) / scales).max()
        if not length < min(NEAR, last):
            return not length
        if length < (NOISE if self._is_physical else SETTLED) * min(time * self._stiffness, 1):
            return True
        # The steps to come, since this one may only have restored a constraint.
        step, lengths = here.w, []
        for _ in range(2):
            step = pencil.solve(pencil.mass.apply(step) / time, RTOL)
            lengths.append((self._lengths(step) / scales).max())
        return bool(lengths[1] <= NEWTONS * lengths[0])

    def _shift_to_keep(self) -> Shift | None:
        """Implicit Euler keeps every linear invariant, along which Newton's method would slide."""
        pencil = self._pencil
        search = Search(pencil, self._dynamics, self._stiffness, self._space.random(1)[0])
        slowest = 0.0 if self._by_rows else search.slowest_if_singular()
        return pencil.mass.times(KEPT_SHIFT * slowest) if slowest else None

    def _may_go_on(self, first: Point, here: Point, time: float, bound: float) -> bool:
        """Progress is a doubling of τ, or a greater distance from the start."""
        distance, built = self._space.norm(here.x - first.x), self.problem.operators_built
        gains = self._of_time.follow(1 / time), distance and self._of_distance.follow(1 / distance)
        if self._patience.is_spent(built, any(gains)) or self._limit.is_spent(built):
            return False
        growth = here.function_norm / (first.function_norm or math.inf)
        # In physical time, a blow-up shows by ever shorter steps.
        is_suspect = not self._is_physical or SUSPECT * time * self._of_time.reference < 1
        is_suspect = is_suspect and bound < math.inf and growth > SUSPECT
        is_lost = (
            is_suspect and self._of_function.follow(1 / growth) and self._never_turns(first, here)
        )
        if growth <= RUNAWAY and distance <= bound and not is_lost:
            return True
        self.note(Kind.RAN_AWAY)
        return False

    def _never_turns(self, first: Point, here: Point) -> bool:
        """Whether the flow points onward wherever F is finite, on the line that it has come by."""
        way = here.x - first.x
        along = self._pencil.mass.along(way)
        for doublings in range(DOUBLINGS):
            x = self.solve.within_bounds(here.x + 2**doublings * way)
            slope = self._space.total((along @ self.problem.function_at(x)).real)
            if not -math.inf < slope < 0:
                return slope == -math.inf or (math.isnan(slope) and doublings > 2)
        return not self.solve.box

    def _lengths(self, vector: np.ndarray) -> np.ndarray:
        return self._fields.largest(self._space, vector)

    def _scales(self, x: np.ndarray) -> np.ndarray:
        """A field that is only rounding beside the others has their rounding for its scale."""
        sizes = self._lengths(x)
        return np.maximum(sizes, NOISE * sizes.max() or 1e-300)
