"""-snes_aa_target stable: judging each root that is found, and saying where to go on from."""

import math
from typing import NamedTuple

import numpy as np

from ..checks.stability import Mode, leading_mode
from ..core.bounds import Box
from ..core.events import Cause, Kind
from ..core.point import Point
from ..core.protocols import Operator, Problem
from ..methods.method import Solve, Start

# All of these are by judgement.
# Where the flow is asked for its direction, between the guess and a root.
STATIONS = (0.0, 0.25, 0.5, 0.75)
# Two points are the same if they lie within this share of their size.
SAME = 1e-6
# There may be a continuum of unstable roots.
MOST_DEPARTURES = 8
# A root is left along its mode until F is off its tangent by the first share. The lengths that are
# tried begin at the second, and double.
BEND, FIRST_LENGTH, MOST_DOUBLINGS = 0.3, 1e-6, 60
# The relative length of a difference of F, and the share by which a Jacobian may miss it.
DIFFERENCE, MISFIT = 1e-6, 0.1


class Root(NamedTuple):
    """It ``is_safe`` if, for all that we can tell, it is the one that the guess leads to."""

    point: Point
    reason: int
    mode: Mode
    is_safe: bool


def mode_at(problem: Problem, box: Box | None, root: Point) -> Mode:
    """It builds the Jacobian there, which the next solve can use."""
    operator = problem.operator("jacobian")
    if problem.function(root) or operator.setup(root):
        return Mode()
    operator.hold(box.is_active(root.x, problem.residual(root, whole=True)) if box else None)
    mode = leading_mode(operator, problem.mass)
    if problem.derives_jacobian or mode.vector is None:
        return mode
    # Picard's operator would call every root stable.
    return Mode() if differs_from_jacobian(problem, operator, root, mode.vector) else mode


def differs_from_jacobian(
    problem: Problem, operator: Operator, point: Point, vector: np.ndarray
) -> bool:
    """Whether a central difference of F along ``vector`` shows that."""
    space = problem.mass.space
    step = DIFFERENCE * (space.largest(point.x) or 1) / space.largest(vector) * vector
    ends = [Point(point.x + sign * step, step) for sign in (1, -1)]
    if any(map(problem.function, ends)):
        return False
    found = np.subtract(*(problem.residual(end, whole=True) for end in ends[::-1])) / -2
    # Rows that a bound holds are left out.
    claimed, is_free = operator.apply(step), vector != 0
    rounding = 1e3 * space.epsilon / DIFFERENCE * space.norm(operator.diagonal() * step)
    return (
        space.norm(is_free * (found - claimed)) > MISFIT * space.norm(is_free * claimed) + rounding
    )


class StableTarget:
    """``fallback`` is the root to return if no better one turns up."""

    def __init__(self, solve: Solve) -> None:
        self._solve, self._mass = solve, solve.problem.mass
        self._left: list[np.ndarray] = []
        self.fallback: Root | None = None

    def judge(self, point: Point, reason: int, guess: np.ndarray, is_flows: bool) -> Root:
        """It ``is_flows`` if a march has led there."""
        problem, accelerator, driver = self._solve
        mode = mode_at(problem, accelerator.box, point)
        is_unstable = mode.verdict == "unstable"
        root = Root(
            point, reason, mode, not is_unstable and (is_flows or self._is_safe(guess, point))
        )
        if is_unstable:
            driver.note(Kind.UNSTABLE_ROOT, rate=mode.rate)
        elif not root.is_safe:
            driver.note(Kind.UNSAFE_ROOT)
        if not self.fallback or (self.fallback.mode.verdict == "unstable" and not is_unstable):
            self.fallback = root
        return root

    def is_same(self, root: Point, x: np.ndarray) -> bool:
        """In the fields that evolve."""
        roots = np.sqrt(abs(self._mass.of(self._solve.problem.operator("jacobian"))))
        return self._mass.space.norm(roots * (root.x - x)) <= SAME * self._mass.space.norm(
            roots * root.x
        )

    def departure(self, root: Root, guess: np.ndarray) -> Start | None:
        """A start along the unstable mode: first on the side of the guess, then on the other."""
        (problem, accelerator, driver), x, mode = self._solve, root.point.x, root.mode.vector
        visits = sum(self.is_same(root.point, left) for left in self._left)
        if mode is None or root.mode.verdict != "unstable":
            return None
        if visits > 1 or len(self._left) == MOST_DEPARTURES:
            return None
        self._left.append(x)
        space, operator = self._mass.space, problem.operator("jacobian")
        mass, box = self._mass.of(operator), accelerator.box
        mode = (
            (-1) ** visits * math.copysign(1, space.total((abs(mass) * mode) @ (guess - x))) * mode
        )
        along, at_root = np.sign(mass) * mode, problem.residual(root.point)
        tangent = -root.mode.rate.real * space.total(along @ (mass * mode))

        def point_at(length: float) -> Point:
            return Point(np.clip(x + length * mode, *box) if box else x + length * mode, x)

        length = FIRST_LENGTH * (space.largest(x * mode) or 1.0)
        for _ in range(MOST_DOUBLINGS):
            if problem.function(point := point_at(2 * length)):
                break
            change = problem.residual(point) - at_root
            if not abs(space.total(along @ change) / (2 * length) - tangent) < BEND * abs(tangent):
                break
            # A term such as advection bends F only across the mode.
            if self._misleads_newton(operator, mass, point.x - x, change):
                break
            length *= 2
        driver.forget_the_guess()
        # Over half of its time scale, an implicit step doubles the distance.
        self._mass.in_jacobians_units(operator)
        time = 0.5 / root.mode.rate.real / (self._mass.time_unit or 1)
        return Start(
            point_at(length).x, Cause.ROW_BEGUN, doing="leaving it along its mode", time=time
        )

    def _misleads_newton(
        self, operator: Operator, mass: np.ndarray, step: np.ndarray, change: np.ndarray
    ) -> bool:
        """Whether the Jacobian, given F's ``change``, misses the ``step`` by its whole length."""
        space, roots = self._mass.space, np.sqrt(abs(mass))
        if operator.solve(change, found := space.empty()).failure:
            return False
        return space.norm(roots * (found - step)) > space.norm(roots * step)

    def _is_safe(self, guess: np.ndarray, root: Point) -> bool:
        """Whether no pole lies between, and the flow points toward the root all the way."""
        problem, space = self._solve.problem, self._mass.space
        way = root.x - guess
        if self.is_same(root, guess):
            return True
        along = np.sign(self._mass.of(problem.operator("jacobian"))) * way
        for share in STATIONS:
            point = Point(guess + share * way, way)
            if not problem.function(point) and space.total(along @ problem.residual(point)) > 0:
                return False
        return not problem.crosses_pole(guess, root)
