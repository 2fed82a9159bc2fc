"""Whether a march has settled, is still getting on, or has run away."""

import math

import numpy as np

from ...core.point import Point
from ...core.progress import Patience, Stagnation
from ...core.protocols import Problem
from ...core.solve import Solve
from .euler import NOISE, Euler, scales_of

# All of these were fitted on the physical and the dynamic problems.
# It has settled at a step of the first share of x, if those to come would shrink by the second.
# Without this it takes twice the Jacobians, and fails on the budworms.
NEAR, NEWTONS = 1e-2, 0.1
# Under a guessed mass, whose slow modes mean little, so short a step is enough.
SETTLED = 1e-5
# The most operators with no progress, and in all.
PATIENCE, MOST_OPERATORS = 60, 220
# It is progress if the last distance from the start is this share of the present one: with a
# guessed mass, and with a given one, whose transients may be long, as on lipid_domains.
FURTHER = 0.5, 0.9
# The most growth of ‖F‖. With a root to fall back on, it looks ahead at each growth by the second
# factor, over so many doublings of the way that it has come.
RUNAWAY, SUSPECT, DOUBLINGS = 1e10, 30, 24


class Course:
    """For a march from ``first``, which has run away at the distance ``bound``."""

    def __init__(
        self, solve: Solve, problem: Problem, euler: Euler, first: Point, bound: float
    ) -> None:
        self._solve, self._space, self._problem, self._euler = solve, solve.space, problem, euler
        self._first, self._bound, built = first, bound, problem.operators_built
        self._patience, self._limit = Patience(PATIENCE, built), Patience(MOST_OPERATORS, built)
        self._of_time, self._of_distance = Stagnation(), Stagnation(FURTHER[euler.is_physical])
        self._of_function = Stagnation(1 / SUSPECT)
        self._last_length, self._scales = 0.0, np.zeros(1)

    def has_settled(self, here: Point, stiffness: float) -> bool:
        """Its w is the step that led there. A field that tends to zero keeps the scale it had."""
        euler, last = self._euler, self._last_length
        sizes, lengths = euler.lengths(here.x, here.w)
        self._scales = scales = np.maximum(self._scales, scales_of(sizes))
        self._last_length = length = (lengths / scales).max()
        if not length < min(NEAR, last):
            return not length
        least = NOISE if euler.is_physical else SETTLED
        if length < least * min(stiffness / euler.pencil.pole, 1):
            return True
        # This step may only have restored a constraint.
        second = euler.following(first := euler.following(here.w))
        before, after = (euler.lengths(first, second) / scales).max(1)
        return bool(after <= NEWTONS * before)

    def distance(self, here: Point) -> float:
        return self._space.norm(here.x - self._first.x)

    def has_stalled(self, distance: float) -> bool:
        """Progress is a doubling of τ, or a greater distance from the start."""
        built, gains = (
            self._problem.operators_built,
            [self._of_time.follow(self._euler.pencil.pole)],
        )
        gains.append(bool(distance) and self._of_distance.follow(1 / distance))
        return self._patience.is_spent(built, any(gains)) or self._limit.is_spent(built)

    def has_run_away(self, here: Point, distance: float) -> bool:
        way, euler = here.x - self._first.x, self._euler
        growth = here.function_norm / (self._first.function_norm or math.inf)
        if not (growth <= RUNAWAY and distance <= self._bound):
            return True
        # In physical time, a blow-up shows by ever shorter steps.
        is_suspect = not euler.is_physical or euler.pencil.pole > SUSPECT * self._of_time.reference
        is_suspect = is_suspect and self._bound < math.inf and growth > SUSPECT
        return is_suspect and self._of_function.follow(1 / growth) and self._never_turns(here, way)

    def _never_turns(self, here: Point, way: np.ndarray) -> bool:
        """Whether the flow points onward wherever F is finite, on the line that it has come by."""
        along = self._euler.pencil.mass.along(way)
        for doublings in range(DOUBLINGS):
            x = self._solve.within_bounds(here.x + 2**doublings * way)
            slope = self._space.total((along @ self._problem.function_at(x)).real)
            if not -math.inf < slope < 0:
                return slope == -math.inf or (math.isnan(slope) and doublings > 2)
        return not self._solve.box
