"""Finding a start where F or the operator is of no use at the guess itself.

Boundary values that have moved far can turn the cells beside them inside out. They are then taken
in by degrees, each time through a linear solve. Otherwise the guess is nudged.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.events import Cause, Kind
from ..core.point import Point, Step
from ..methods.method import Patience, Solve, Start, Strategy
from ..methods.operator_map import OperatorMap

# All of these are by judgement.
# The nudges that are tried, as shares of each field's size.
NUDGES = (1e-8, 1e-4, 1e-1)
# The most linear solves for the boundary values, and the least share of their way in each.
MOST_STAGES, LEAST_SHARE = 20, 1e-3
DIFFERENCE = 1e-7


class Entry(Strategy):
    map: OperatorMap

    def __init__(self, solve: Solve, patience: Patience) -> None:
        super().__init__(solve, patience)
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=False)

    def steps(self, start: Start) -> Iterator[Step]:
        guess = self.accelerator.current.x.copy()
        for kind, x in self._candidates(guess):
            if self._correction_at(x) is not None:
                self.driver.note(kind)
                self.successor = Start(x, Cause.ROW_BEGUN, is_new_guess=True)
                return
        self.problem.function(self.accelerator.current)
        yield self.stalled(Kind.NO_START_FOUND, self.accelerator.current)

    def _candidates(self, guess: np.ndarray) -> Iterator[tuple[Kind, np.ndarray]]:
        mass, fixed, box = self.problem.mass, self.problem.fixed, self.accelerator.box
        scales = mass.fields.scales(mass.space, guess)
        away = scales * np.where(guess < 0, -1, 1) * (1 + abs(mass.space.random(1)[0]))
        if fixed is not None:
            away[fixed] = 0
        for share in NUDGES:
            x = guess + share * away
            yield Kind.GUESS_NUDGED, np.clip(x, *box) if box else x
            if share == NUDGES[0] and fixed is not None:
                yield from self._with_boundary_values_eased(guess, fixed)

    def _with_boundary_values_eased(
        self, guess: np.ndarray, fixed: np.ndarray
    ) -> Iterator[tuple[Kind, np.ndarray]]:
        """From those of the last solution, or else from zero."""
        problem, space, x = self.problem, self.problem.mass.space, guess.copy()
        x[fixed] = problem.last_boundary_values
        for _ in range(MOST_STAGES):
            rest = np.zeros(space.size)
            rest[fixed] = (guess - x)[fixed]
            if not space.any(rest.any()):
                yield Kind.BOUNDARY_VALUES_EASED, x
                return
            if (w := self._correction_at(x)) is None:
                return
            here, there = Point(x, w), Point(x + DIFFERENCE * rest, space.empty())
            if problem.function(there):
                return
            change = (problem.residual(there) - problem.residual(here)) / DIFFERENCE
            if self.map.operator.solve(-change, there.w).failure:
                return
            share, step = 1.0, w + there.w + rest
            while problem.function(Point(x + share * step, w)) and share > LEAST_SHARE:
                share /= 2
            x = x + share * step
            if share == 1:
                x[fixed] = guess[fixed]

    def _correction_at(self, x: np.ndarray) -> np.ndarray | None:
        point, operator = Point(x, np.empty_like(x)), self.map.operator
        if (
            self.problem.function(point)
            or operator.setup(point)
            or operator.correction(point).failure
        ):
            return None
        return point.w if math.isfinite(self.problem.mass.space.norm(point.w)) else None
