"""-snes_aa_target stable: judging each root that is found, and saying where to go on from."""

import math
from typing import NamedTuple

import numpy as np

from ..core.events import Cause, Kind
from ..core.feasible import Box
from ..core.point import Point
from ..core.protocols import Problem
from ..core.stability import Mode, leading_mode
from .base import Solve, Start

# All of these are by judgement.
# Where the flow is asked for its direction, between the guess and a root.
STATIONS = (0.0, 0.25, 0.5, 0.75)
# A root is the guess itself if it lies within this share of each field's size.
SAME = 1e-6
# The most times that a solve leaves a root along its mode.
MOST_DEPARTURES = 8
# It goes until F along the mode is off its tangent by this share, from the first of these lengths.
BEND, FIRST_LENGTH, MOST_DOUBLINGS = 0.3, 1e-6, 60


class Root(NamedTuple):
    point: Point
    reason: int
    mode: Mode


def mode_at(problem: Problem, box: Box | None, root: Point) -> Mode:
    """It builds the Jacobian there, which the next solve can use."""
    operator = problem.operator("jacobian")
    if problem.function(root) or operator.setup(root):
        return Mode()
    operator.hold(box.is_active(root.x, problem.residual(root, whole=True)) if box else None)
    return leading_mode(operator, problem.mass)


class StableTarget:
    """``fallback`` is the root to return if no better one turns up."""

    def __init__(self, solve: Solve) -> None:
        self._solve, self._mass, self._departures = solve, solve.problem.mass, 0
        self.fallback: Root | None = None

    def accepts(self, root: Root, guess: np.ndarray, is_trusted: bool) -> bool:
        """It ``is_trusted`` if the flow has led there, or has been tried in vain."""
        driver, is_unstable = self._solve.driver, root.mode.verdict == "unstable"
        if is_unstable:
            driver.note(Kind.UNSTABLE_ROOT, rate=root.mode.rate)
        elif is_trusted or self._is_safe(guess, root.point):
            return True
        else:
            driver.note(Kind.UNSAFE_ROOT)
        if not self.fallback or (self.fallback.mode.verdict == "unstable" and not is_unstable):
            self.fallback = root
        return False

    def is_guess(self, root: Point, guess: np.ndarray) -> bool:
        fields, space, x = self._mass.fields, self._mass.space, root.x
        return space.largest((x - guess) / fields.scales(space, x)) <= SAME

    def departure(self, root: Root, guess: np.ndarray) -> Start | None:
        """A start along the unstable mode, on the side of the guess."""
        mode, (problem, accelerator, driver), x = root.mode.vector, self._solve, root.point.x
        self._departures += 1
        if mode is None or root.mode.verdict != "unstable" or self._departures > MOST_DEPARTURES:
            return None
        space, mass = self._mass.space, self._mass.of(problem.operator("jacobian"))
        mode = math.copysign(1, space.total((abs(mass) * mode) @ (guess - x))) * mode
        along, at_root = np.sign(mass) * mode, problem.residual(root.point)
        tangent = -root.mode.rate.real * space.total(along @ (mass * mode))
        length = FIRST_LENGTH * (space.largest(x * mode) or 1.0)
        for _ in range(MOST_DOUBLINGS):
            point = Point(x + 2 * length * mode, x)
            if accelerator.box:
                accelerator.box.clip(point.x)
            if problem.function(point):
                break
            slope = space.total(along @ (problem.residual(point) - at_root)) / (2 * length)
            if not abs(slope - tangent) < BEND * abs(tangent):
                break
            length *= 2
        driver.forget_the_guess()
        x = np.clip(x + length * mode, *accelerator.box) if accelerator.box else x + length * mode
        # Over half of its time scale, an implicit step doubles the distance.
        self._mass.in_jacobians_units(problem.operator("jacobian"))
        time = 0.5 / root.mode.rate.real / (self._mass.time_unit or 1)
        return Start(x, Cause.ROW_BEGUN, doing="leaving it along its mode", time=time)

    def _is_safe(self, guess: np.ndarray, root: Point) -> bool:
        """Whether no pole lies between, and the flow points toward the root all the way."""
        problem, space = self._solve.problem, self._mass.space
        way = root.x - guess
        if self.is_guess(root, guess):
            return True
        along = np.sign(self._mass.of(problem.operator("jacobian"))) * way
        for share in STATIONS:
            point = Point(guess + share * way, way)
            if not problem.function(point) and space.total(along @ problem.residual(point)) > 0:
                return False
        return not problem.crosses_pole(guess, root)
