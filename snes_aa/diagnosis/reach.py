"""How much of the initial residual can be removed: Newton's homotopy F(x) = (1 − t) F(x₀).

Its steps are Jacobian-free, with the operator only as a preconditioner, so that a wrong operator
cannot mislead it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.krylov import gmres
from ..methods.continuation.arclength import Arc
from .case import Case

# All of these are by judgement.
MOST_SOLVES, MOST_OPERATORS = 60, 15
# It takes no more products with F′ than the solve took iterations, within these limits.
PRODUCTS = 300, 1000
# Those of each GMRES solve. One that takes more than SLOW steps asks for a new preconditioner.
RTOL, MOST_STEPS, SLOW = 1e-3, 40, 6
# The path has gone to infinity when it is this many times as long as its tangent at the start.
ENDLESS = 1e6
# A fold is believed once the path has come back to this share of it, and still leads back.
BACK = 0.5


class Reach(NamedTuple):
    """The greatest t on the path, and whether it then ``turns`` back or goes to infinity."""

    t: float
    turns: bool = False
    is_endless: bool = False


def reach(case: Case) -> Reach | None:
    """None if the path cannot be followed far enough to tell."""
    if case.box:
        return None
    space, family = case.space, _Family(case)
    family.step(0.0, case.guess)
    length = space.norm(family.sensitivity())

    def dot(one: np.ndarray, other: np.ndarray) -> float:
        return space.total(one @ other)

    arc = Arc.leaving(family, dot, 0.0, case.guess, length / 8, (0.0, 1.0))
    if arc is None:
        return None
    greatest = 0.0
    for _ in range(MOST_SOLVES):
        arc.advance()
        here, greatest = arc.here, max(greatest, arc.here.parameter)
        if here.parameter == 1:
            return Reach(1.0)
        if space.norm(here.x - case.guess) > ENDLESS * length:
            return Reach(greatest, is_endless=True)
        if arc.is_over or family.products > np.clip(len(case.traces), *PRODUCTS):
            break
    has_come_back = arc.here.parameter < BACK * greatest and arc.here.slope < 0
    return Reach(greatest, True) if has_come_back else None


def full_step_serves(case: Case) -> bool:
    """Whether Newton's step from the guess, by differences, halves ‖F‖."""
    family, space = _Family(case), case.space
    end = case.guess + family.step(1.0, case.guess)
    return space.norm(case.subject.function(end)) < family.function_norm / 2


class _Family:
    def __init__(self, case: Case) -> None:
        self._case, self._first = case, case.subject.function(case.guess)
        self.function_norm, self.products, self._operators, self._is_slow = math.nan, 0, 0, True

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        subject, linear, self._x = self._case.subject, self._case.linear, x
        residual = subject.function(x) - (1 - parameter) * self._first
        self.function_norm = self._case.space.norm(residual)
        may_build = self._operators < MOST_OPERATORS and math.isfinite(self.function_norm)
        if linear and self._is_slow and may_build:
            self._operators += 1
            linear.set_up(x)
        return self._solve(-residual)

    def sensitivity(self) -> np.ndarray:
        return self._solve(-self._first)

    def release(self) -> None:
        pass

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        case = self._case

        def precondition(vector: np.ndarray) -> np.ndarray:
            return case.linear.solve(vector) if case.linear else vector

        def action(vector: np.ndarray) -> np.ndarray:
            return case.differences.derivative(self._x, precondition(vector))

        solution, steps = gmres(case.space, action, rhs, RTOL, MOST_STEPS)
        self.products, self._is_slow = self.products + steps, solution is None or steps > SLOW
        return np.full_like(rhs, math.nan) if solution is None else precondition(solution)
