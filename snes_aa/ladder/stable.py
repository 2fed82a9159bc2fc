"""-snes_aa_target stable: a wrapper round a ladder, which judges each root that it finds.

    run the ladder
    if its root is stable, and the guess leads to it:  return it
    else if no march has led there:  march from the guess
    else:  leave the root along its unstable mode, and march from there

If no better root turns up, the best that was found is returned.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks.stability import Mode, mode_at
from ..checks.stopping import Verdict
from ..core.events import Kind, Rebuild
from ..core.point import Point
from ..driver.stepping import SteppingDriver, Stop
from ..methods.method import Start
from ..reasons import Reason
from .ladder import Ladder

# The row whose root is the one that the guess leads to.
MARCH = "pseudo_time"
# The rest are by judgement.
# Where the flow is asked for its direction, between the guess and a root.
STATIONS = (0.0, 0.25, 0.5, 0.75)
# Two points are the same if they lie within this share of their size.
SAME = 1e-6
# There may be a continuum of unstable roots.
MOST_DEPARTURES = 8
# A root is left along its mode until the Jacobian misses the step by this share. The lengths that
# are tried begin at SAME, and double. That spares most of the march from perfect_strut.
BEND, MOST_DOUBLINGS = 0.3, 60


class Root(NamedTuple):
    """It ``is_safe`` if, for all that we can tell, it is the one that the guess leads to."""

    point: Point
    verdict: Verdict
    mode: Mode
    is_safe: bool

    @property
    def is_unstable(self) -> bool:
        return self.mode.verdict == "unstable"


class StableTarget:
    """``root`` is the one that is returned, once it has been run."""

    def __init__(self, ladder: Ladder, driver: SteppingDriver) -> None:
        self._ladder, self._driver = ladder, driver
        self._solve, self._problem, self._space = driver.solve, driver.problem, driver.solve.space
        self._left: list[np.ndarray] = []
        self.root: Root | None = None

    def run(self) -> Stop:
        while (stop := self._search()).reason > 0:
            if stop.reason == Reason.CONVERGED_ITS or stop.point is None:
                self.root = None
                return stop
            self._driver.begin_again()
            root = self._judge(stop.point.copy(), stop.verdict)
            if root.is_safe or not self.root or (self.root.is_unstable and not root.is_unstable):
                self.root = root
            if root.is_safe or not (start := self._next_start(root)):
                break
            self._ladder.enter(MARCH, start)
        if self._driver.is_aborted:
            self.root = None
        return Stop(self.root.verdict, self.root.point) if self.root else stop

    def _search(self) -> Stop:
        """Once there is a root, the search for a better one is optional."""
        if not self.root:
            return self._ladder.run()
        self._ladder.forgo_reference()
        stop = Stop(Verdict(Reason.DIVERGED_LINE_SEARCH))
        with self._problem.guard():
            stop = self._ladder.run()
        return stop

    def _judge(self, point: Point, verdict: Verdict) -> Root:
        is_checked = self._solve.settings.check_stability != "never"
        mode = mode_at(self._solve, self._problem, point) if is_checked else Mode()
        root = Root(point, verdict, mode, is_safe=False)
        if root.is_unstable:
            self._solve.journal.note(Kind.UNSTABLE_ROOT, rate=root.mode.rate)
            return root
        # Where that cannot be told, the root stands.
        is_safe = True
        with self._problem.guard():
            is_safe = self._ladder.row == MARCH or self._is_downhill(point)
        if not is_safe:
            self._solve.journal.note(Kind.UNSAFE_ROOT)
        return root._replace(is_safe=is_safe)

    def _next_start(self, root: Root) -> Start | None:
        rows, guess = self._ladder.rows, self._solve.origin
        if MARCH not in rows:
            return None
        if MARCH in self._ladder.rows_run or self._is_same(root.point, guess):
            start = None
            with self._problem.guard():
                start = self._departure(root) if root.is_unstable else None
            return start
        return Start(guess, Rebuild.ROW_BEGUN, doing="pseudo-time steps, from the initial guess")

    def _mass(self) -> np.ndarray:
        return self._problem.mass.of(self._problem.operator("jacobian"))

    def _is_same(self, root: Point, x: np.ndarray) -> bool:
        """In the fields that evolve."""
        norm, roots = self._space.norm, np.sqrt(abs(self._mass()))
        return norm(roots * (root.x - x)) <= SAME * norm(roots * root.x)

    def _is_downhill(self, root: Point) -> bool:
        """Whether the flow points from the guess to the root all the way, with no pole between."""
        problem, guess = self._problem, self._solve.origin
        if self._is_same(root, guess):
            return True
        along = np.sign(self._mass()) * (way := root.x - guess)
        for share in STATIONS:
            point = Point(guess + share * way, way)
            if (
                not problem.function(point)
                and self._space.total(along @ problem.residual(point)) > 0
            ):
                return False
        return not problem.crosses_pole(guess, root)

    def _departure(self, root: Root) -> Start | None:
        """A start along the unstable mode: first on the side of the guess, then on the other."""
        solve, x, mode = self._solve, root.point.x, root.mode.vector
        visits = sum(self._is_same(root.point, left) for left in self._left)
        if mode is None or visits > 1 or len(self._left) == MOST_DEPARTURES:
            return None
        self._left.append(x)
        side = math.copysign(1, self._space.total((abs(self._mass()) * mode) @ (solve.origin - x)))
        mode = (-1) ** visits * side * mode
        away = solve.within_bounds(x + self._linear_reach(root, mode) * mode)
        # Over half of its time scale, an implicit step doubles the distance.
        self._problem.mass.in_jacobians_units(self._problem.operator("jacobian"))
        time = 0.5 / root.mode.rate.real / (self._problem.mass.time_unit or 1)
        return Start(away, Rebuild.ROW_BEGUN, doing="leaving it along its mode", time=time)

    def _linear_reach(self, root: Root, mode: np.ndarray) -> float:
        """How far along the mode the Jacobian would still find the way back from F."""
        problem, space, x = self._problem, self._space, root.point.x
        operator, at_root = problem.operator("jacobian"), problem.residual(root.point)
        roots, found = np.sqrt(abs(self._mass())), space.empty()
        length = SAME * (space.largest(x * mode) or 1.0)
        for _ in range(MOST_DOUBLINGS):
            point = Point(self._solve.within_bounds(x + 2 * length * mode), x)
            if problem.function(point):
                break
            if operator.solve(problem.residual(point) - at_root, found).failure:
                break
            step = roots * (point.x - x)
            if not space.norm(roots * found - step) < BEND * space.norm(step):
                break
            length *= 2
        return length
