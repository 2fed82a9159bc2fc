"""Pseudo-transient continuation: linearly implicit Euler steps along M x′ = −F(x).

    for k = 0, 1, …
        take a step s of length τ, and find its contraction factor θ
        if θ is large, or s goes against the flow:  shorten τ, and try again
        x ← x + s,  τ ← τ √(θ* / θ)

The step size comes from Deuflhard's θ, and not from ‖F‖, which must be free to grow. The factors
are kept while τ would change little. It ends where the flow has settled, with a start for Newton's
method.
"""

import math

from ...checks.stability.search import Search
from ...core.events import Kind, Rebuild
from ...core.mass import Shift
from ...core.pencil import Pencil
from ...core.point import Point
from ...records import Record
from ..method import Context, Failure, Method, Start
from ..operator_map import OperatorMap
from .course import Course
from .euler import MOST, Euler

# All of these were fitted on the physical and the dynamic problems.
AIM, MOST_REJECTIONS = 0.25, 12
# The least and the most that τ is multiplied by after a rejection.
CUTS = 1 / 64, 1 / 4
# The most after a step. With a given mass, whose time scales lie much further apart, that rises to
# the second while no step is rejected.
GROWTH, MOST_GROWTH = 3.0, 10.0
# The factors are kept while τ would change by a factor between these, for at most so many steps.
KEPT, OLDEST = (0.8, 2.0), 8
# The shift that Newton's method keeps where J is singular, beside the slowest other rate.
KEPT_SHIFT = 0.02


class PseudoTransient(Method):
    """M is the user's, unless there is none or it ``guesses``. A guess goes by fields, as for a
    physical system, or else ``by_rows``.

    τ begins at the time scale of a typical fast mode, which for a guessed M is 1.
    """

    map: OperatorMap

    def __init__(self, context: Context, by_rows: bool = False, guesses: bool = False) -> None:
        super().__init__(context)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False)
        self.doing = "pseudo-time steps" + " by rows" * by_rows + " under a guessed mass" * guesses
        dynamics, self._by_rows = self.problem.dynamics, by_rows
        self._is_idle = guesses and dynamics.is_guessed
        self._dynamics = dynamics = dynamics.guessed() if guesses or by_rows else dynamics
        self._euler = Euler(self.solve, self.problem, dynamics.fields, not dynamics.is_guessed)

    def can_take_over(self) -> bool:
        return not self._is_idle and super().can_take_over()

    def run(self, start: Start) -> Failure | Start:
        self._announce(start)
        self.problem.end_lag()
        x, time = self.iterates.current.x if start.x is None else start.x, start.time or 0.0
        if start.path:
            time, x = start.path[0]["time"], start.path[1][0]
        here = (euler := self._euler).state(x.copy())
        course = Course(self.solve, self.problem, euler, here.point, start.bound)
        # The steps that these factors have made, and θ for each rejection since the last of them.
        age, rejected, most_growth = 0, list[float](), GROWTH
        while len(rejected) < MOST_REJECTIONS and math.isfinite(here.point.function_norm):
            if not (age or rejected or self._linearise(here.point)):
                break
            if not age:
                euler.pencil.move_to(1 / (time := time or 1 / self._stiffness))
            there, contraction = euler.step(here, *rejected[-1:])
            factor = math.sqrt(AIM / (contraction or 1e-300))
            if not contraction < MOST:
                # The blame goes to old factors, and then to τ.
                if not age:
                    time *= min(max(factor, CUTS[0]), CUTS[1]) if factor > 0 else CUTS[1]
                    rejected, most_growth = [*rejected, contraction], GROWTH
                age = 0
                continue

            self._report(here.point, there.point, time)
            here, rejected = there, []
            if euler.is_whole and course.has_settled(here.point, self._stiffness):
                return Start(here.point.x, Rebuild.MOVED_FAR, shift=self._shift_to_keep())
            if course.has_stalled(distance := course.distance(here.point)):
                break
            if course.has_run_away(here.point, distance):
                self.note(Kind.RAN_AWAY)
                break
            factor = min(factor, most_growth) if euler.is_whole else 1
            most_growth = min(2 * most_growth, MOST_GROWTH) if euler.is_physical else GROWTH
            age = (age + 1) % OLDEST if euler.is_whole and KEPT[0] < factor < KEPT[1] else 0
            time *= 1 if age else factor
        self.map.operator.forget()
        return self._give_up(Kind.ITERATION_STALLED, here.point)

    def _linearise(self, point: Point) -> bool:
        operator, dynamics = self.map.operator, self._dynamics
        operator.is_new = False
        if operator.setup(point):
            return False
        mass = dynamics.by_rows(operator) if self._by_rows else dynamics.mass(operator, point.x)
        self._stiffness = dynamics.stiffness(operator, mass)
        self._euler.pencil = Pencil(self.solve.space, operator, point, mass)
        return True

    def _report(self, here: Point, there: Point, time: float) -> None:
        """Its w becomes the step that led to it."""
        self.driver.after_stage({"time": time}, [self.solve.origin, there.x])
        there.w[:] = there.x - here.x
        there.norm, size = self.solve.product.norms(there.w, there.x)
        self.note(Kind.PSEUDO_STEP, time=time)
        self.problem.hold(there)
        self.driver.after_side_step(Record(phase="pseudo-time"), there, size)

    def _shift_to_keep(self) -> Shift | None:
        """Implicit Euler keeps every linear invariant, along which Newton's method would slide."""
        pencil, noise = self._euler.pencil, self.solve.space.random(1)[0]
        search = Search(pencil, self._dynamics, self._stiffness, noise)
        slowest = 0.0 if self._by_rows else search.slowest_if_singular()
        return pencil.mass.times(KEPT_SHIFT * slowest) if slowest else None
