"""-snes_aa_target stable: a wrapper round a ladder, which judges each root that it finds.

    run the ladder
    if the guess leads to its root, and no real mode grows there:  return it
    else if no march has begun at the guess:  march from there
    else:  leave the root along its unstable mode, and march from there

If no better root turns up, the best that was found is returned.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks.differences import is_linear
from ..checks.stability import Findings, stability_of_root
from ..checks.stability.words import Caution, caution
from ..checks.stopping import Verdict
from ..core.events import Kind, Rebuild
from ..core.pencil import Pencil
from ..core.point import Point
from ..driver.stepping import SteppingDriver, Stop
from ..methods.method import Start
from ..reasons import Reason
from .departure import BEND, Departure
from .ladder import Ladder
from .rows import HIERARCHY

# The row whose root is the one that the guess leads to. So is a coarser mesh's, by its own march.
MARCH = "pseudo_time"
# The rest are by judgement.
# Where the flow is asked for its direction, between the guess and a root.
STATIONS = (0.0, 0.25, 0.5, 0.75)
# Two points are the same if they lie within this share of their size.
SAME = 1e-6
# There may be a continuum of unstable roots.
MOST_DEPARTURES = 8
# A march starts no nearer to an unstable root than the first share of its linear reach, and has run
# away at the second.
NEAREST, FURTHEST = 1e-3, 1e6


class Root(NamedTuple):
    """It ``is_safe`` if, for all that we can tell, it is the one that the guess leads to."""

    point: Point
    verdict: Verdict
    found: Findings
    is_safe: bool
    departure: Departure | None = None

    @property
    def rank(self) -> tuple[bool, bool]:
        return self.found.verdict != "unstable", self.is_safe


class StableTarget:
    """``root`` is the one that is returned, once it has been run."""

    def __init__(self, ladder: Ladder, driver: SteppingDriver) -> None:
        self._ladder, self._driver = ladder, driver
        self._solve, self._problem, self._space = driver.solve, driver.problem, driver.solve.space
        self._left: list[np.ndarray] = []
        self._has_lost_the_flow = False
        self.root: Root | None = None
        self._first: Root | None = None
        # Whether a guessed time derivative has chosen the root.
        self.is_by_guess = False

    def run(self) -> Stop:
        stop, last = self._ladder.run(), None
        while not self._driver.is_aborted:
            if stop.reason == Reason.CONVERGED_ITS or (stop.reason > 0 and stop.point is None):
                self.root = None
                return stop
            if stop.point and stop.reason > 0:
                self._driver.begin_again()
                last = self._judge(stop.point.copy(), stop.verdict)
                self._keep(last)
            elif not (last and self._has_run_away(stop)):
                break
            if not (start := self._next_start(last)):
                break
            stop = self._march(start)
        if self._driver.is_aborted or not self.root:
            self.root = None
            return stop
        return Stop(self.root.verdict, self.root.point)

    def caution(self, mass: str) -> Caution | None:
        """What the user must hear of the ``root``. ``mass`` is how to give one."""
        assert self.root
        return caution(self.root.found, mass, "", self.root.is_safe, self.is_by_guess)

    def _march(self, start: Start) -> Stop:
        """Once there is a root, the search for a better one is optional."""
        self._ladder.rows = (MARCH,)
        self._ladder.enter(MARCH, start)
        self._events = len(self._solve.journal.events)
        stop = Stop(Verdict(Reason.DIVERGED_LINE_SEARCH))
        with self._problem.guard():
            stop = self._ladder.run()
        if stop.reason < 0 and self._has_started_at_guess and self.root:
            # That has tried the side of the guess.
            self._has_lost_the_flow = True
            self._left.append(self.root.point.x)
        return stop

    def _has_run_away(self, stop: Stop) -> bool:
        """The other side may hold a root. After a march that only wanders, it will not."""
        self._driver.begin_again()
        events = self._solve.journal.events[self._events :]
        return any(event.kind is Kind.RAN_AWAY for event in events)

    def _keep(self, root: Root) -> None:
        self._first = self._first or root
        if self.root and root.rank <= self.root.rank:
            return
        self.root, dynamics = root, self._problem.dynamics
        if dynamics.is_guessed and root.found.verdict != "not checked":
            # With one field, the guess changes the pace of the flow more than its end.
            has_marched = MARCH in self._ladder.rows_run
            self.is_by_guess = (
                not self._is_same(root.point.x, self._first.point.x)
                or (
                    root.found.drift is not None
                    and not self._is_same(root.point.x, self._solve.origin)
                )
                or (has_marched and dynamics.evolving_fields(self._pencil.mass) > 1)
            )

    def _judge(self, point: Point, verdict: Verdict) -> Root:
        solve, problem, has_marched = (
            self._solve,
            self._problem,
            self._ladder.row in (MARCH, HIERARCHY),
        )
        is_checked = solve.settings.check_stability != "never"
        found = stability_of_root(solve, problem, point, True) if is_checked else Findings()
        # Where no more can be told, the root stands.
        root = Root(point, verdict, found, is_safe=found.verdict != "unstable")
        if found.verdict == "unstable":
            solve.journal.note(Kind.UNSTABLE_ROOT, rate=found.modes[0].rate.real)
        with problem.guard():
            self._pencil = found.pencil or self._new_pencil(point)
            if found.verdict == "unstable" and (mode := found.escape):
                return root._replace(departure=Departure(solve, problem, point, mode, self._pencil))
            if has_marched:
                return root._replace(is_safe=not self._has_lost_the_flow)
            root = self._with_its_way(root)
        if not root.is_safe and found.verdict != "unstable":
            solve.journal.note(Kind.UNSAFE_ROOT)
        return root

    def _new_pencil(self, point: Point) -> Pencil:
        operator = self._problem.operator("jacobian")
        if not operator.is_built:
            self._problem.function(point)
            operator.setup(point)
        return Pencil(self._space, operator, point, self._problem.dynamics.mass(operator, point.x))

    def _with_its_way(self, root: Root) -> Root:
        """Whether the guess leads there. If F is linear, it leads to the root with its totals."""
        point, drift, guess = root.point, root.found.drift, self._solve.origin
        has_drifted = drift is not None and not self._is_same(point.x + drift, point.x)
        # Round a root that oscillates, the flow is never downhill.
        if self._is_linear_to(
            point, guess, BEND * (root.found.verdict == "unstable" and not has_drifted)
        ):
            if has_drifted:
                point.x += drift
                self._problem.function(point)
            return root._replace(is_safe=True)
        return root._replace(is_safe=not has_drifted and self._is_downhill(point))

    def _next_start(self, root: Root) -> Start | None:
        guess, departure = self._solve.origin, root.departure
        if root.is_safe or MARCH not in self._ladder.rows:
            return None
        if departure and departure.reach == math.inf:
            return None
        if self._has_lost_the_flow and self._problem.dynamics.is_guessed:
            return None
        x, bound = root.point.x, math.inf
        offset = self._space.largest(guess - x)
        if departure:
            sizes = (
                departure.reach * self._space.norm(departure.mode.vector),
                self._space.norm(guess - x),
            )
            bound = FURTHEST * max(size for size in sizes if size < math.inf)
        self._has_started_at_guess = not (MARCH in self._ladder.rows_run or self._is_same(x, guess))
        if self._has_started_at_guess:
            if departure and offset < NEAREST * departure.reach < math.inf:
                # So near the root the flow is linear, and only slow to leave.
                guess = self._solve.within_bounds(
                    x + NEAREST * departure.reach / offset * (guess - x)
                )
            doing = "pseudo-time steps, from the initial guess"
            return Start(guess, Rebuild.ROW_BEGUN, doing=doing, bound=bound)
        while departure and len(self._left) < MOST_DEPARTURES:
            if (visits := sum(self._is_same(x, left) for left in self._left)) > 1:
                break
            self._left.append(x)
            if (away := departure.start((-1) ** visits * departure.side)) is not None:
                # Over half of its time scale, an implicit step doubles the distance.
                time, doing = 0.5 / departure.mode.rate.real, "leaving it along its mode"
                return Start(away, Rebuild.ROW_BEGUN, doing=doing, time=time, bound=bound)
        return None

    def _is_same(self, root: np.ndarray, x: np.ndarray) -> bool:
        """In each field that evolves. One that is zero has the rounding of the others."""
        fields, weights = self._problem.dynamics.fields, self._pencil.mass.columns > 0
        misses, sizes = fields.norms(self._space, root - x, root, weights=weights)
        return bool((misses <= SAME * np.maximum(sizes, SAME * sizes.max())).all())

    def _is_linear_to(self, root: Point, x: np.ndarray, miss: float) -> bool:
        pencil, function_at = self._pencil, self._problem.function_at
        step, at_root = x - root.x, function_at(root.x)
        image = pencil.jacobian_times(step)
        return not self._solve.box and all(
            is_linear(self._solve, share * image, at_root, function_at(root.x + share * step), miss)
            for share in (1, 0.3)
        )

    def _is_downhill(self, root: Point) -> bool:
        """Whether the flow points from the guess to the root all the way, with no pole between.

        With a given mass it must in each field, since one that turns away may lead elsewhere.
        """
        problem, guess, dynamics = self._problem, self._solve.origin, self._problem.dynamics
        if self._is_same(root.x, guess):
            return True
        along = self._pencil.mass.along(way := root.x - guess)
        for share in STATIONS:
            point = Point(guess + share * way, way)
            if problem.function(point):
                continue
            products = (along * problem.residual(point)).real
            slopes = self._space.sum(
                np.bincount(dynamics.fields.labels, products, len(dynamics.fields.names))
            )
            if (slopes.sum() if dynamics.is_guessed else slopes.max()) > 0:
                return False
        return not problem.crosses_pole(guess, root)
