"""Trying points on the way to the next iterate: the line search, and what it has computed."""

import math

import numpy as np

from ..method.accelerator import Accelerator
from ..method.history import Point
from ..method.turns import Search
from .evaluation import Evaluator
from .maps import KSPMap

# A step of length t must multiply ‖F‖ by less than 1 − ARMIJO t, or ‖w‖ by less than 1 − NATURAL t.
ARMIJO, NATURAL = 1e-4, 0.25
# A step that fails though it is this short, beside w and x, is in no direction of descent.
SHORT = 1e-3
MOST_TRIALS = 30
# A shortened step is lengthened again until it is known within REFINED, or its fall is GOOD.
REFINED, GOOD = 1.5, 0.5
# A full step that multiplies ‖w‖ by less than OVERSHOOT is judged again with a new operator.
OVERSHOOT, REDEEMED = 1e3, 0.3


class Trials:
    """Moves one point about, and solves for its w at most once at each place.

    Attributes
    ----------
    has_rebuilt, may_rebuild
        Whether the search has built an operator at the end of this step, and whether it may.
    """

    def __init__(self, evaluator: Evaluator, accelerator: Accelerator) -> None:
        assert isinstance(evaluator.map, KSPMap)
        self.evaluator, self.map, self.accelerator = evaluator, evaluator.map, accelerator
        self.may_rebuild, self.has_rebuilt = True, False

    def begin(self, point: Point) -> None:
        self.point, self.has_rebuilt = point, False
        # The state of the function vector for which w is known, and why that failed.
        self._solved: tuple[int, int] | None = None

    def move_to(self, x: np.ndarray) -> int:
        """Find F there. Returns 0, or why that failed."""
        self.point.x[:], self._solved = x, None
        if self.accelerator.box:
            self.accelerator.box.clip(self.point.x)
        self.evaluator.forget()
        self.evaluator.place(self.point)
        return self.evaluator.compute_function()

    def solve(self, rebuilds: bool = False, is_whole: bool = False) -> int:
        """Find w, with the operator as it is unless it ``rebuilds``."""
        # An unassembled operator is new at every solve.
        will_do = not rebuilds or (self.map.operator.is_unassembled and not is_whole)
        if will_do and self._solved and self._solved[0] == self.map.function.stateGet():
            return self._solved[1]
        self.map.is_frozen, self.map.builds_whole = not rebuilds, is_whole
        failure = self.evaluator.compute_residual()
        self.map.is_frozen, self.map.builds_whole = True, False
        if self.accelerator.box and not failure:
            self.accelerator.box.project(self.point)
        self._solved = self.map.function.stateGet(), failure
        return failure

    def solve_and_compare(self) -> tuple[int, float]:
        """Rebuild and solve. Also returns the operator's relative change, as the last w sees it."""
        last, space = self.accelerator.current.w, self.accelerator.space
        before = self.map.times(last)
        if failure := self.solve(rebuilds=True):
            return failure, math.nan
        vectors = self.map.times(last) - before, before
        change, size = space.sum(np.array([space.dot(v, v).real for v in vectors]))
        return 0, math.sqrt(change / size) if size else math.nan

    def norm(self) -> float:
        """‖w‖, which is infinite if it cannot be had."""
        norm = math.inf if self.solve() else self.accelerator.product.norms(self.point.w)[0]
        return math.inf if math.isnan(norm) else norm

    def fall(self, failure: int) -> float:
        """The factor by which the step has changed ‖F‖, or ‖w‖ if ‖F‖ grew and that is less."""
        fall = self._function_fall(failure)
        if 1 <= fall < math.inf:
            return min(fall, self.norm() / self.accelerator.current.norm)
        return fall

    def search(self, failure: int, search: Search) -> tuple[float, float]:
        """Shorten the step until it is good enough. Returns its length, or 0, and the fall."""
        current, operator, length = self.accelerator.current, self.map.operator, 1.0
        step, too_long = self.point.x - current.x, 1.0
        for _ in range(MOST_TRIALS):
            fall = self._function_fall(failure)
            if fall < 1 - ARMIJO * length or (search is Search.NONE and not failure):
                return self._refine(step, length, fall, too_long)
            is_cheap = length == 1 or (operator.is_direct and not self.has_rebuilt)
            if search is not Search.FUNCTION and is_cheap and not failure:
                if (natural := self.norm() / current.norm) <= 1 - NATURAL * length and natural < 1:
                    return length, natural
                if length == 1 and fall > 2 and self._is_redeemed(natural):
                    return length, REDEEMED
            is_short = length < SHORT and length * current.norm < SHORT * self.accelerator.size
            if search is Search.FULL_STEP or (is_short and fall < 1 + SHORT):
                break
            # The least of the parabola through ‖F‖² at both ends, with Newton's slope at the start.
            least = length / max(fall * fall - 1 + 2 * length, length)
            too_long = length
            length *= 0.25 if failure else min(max(least, 0.1), 0.5)
            failure = self.move_to(current.x + length * step)
        return 0.0, math.inf

    def full_step(self) -> float:
        """Rebuild, take a step from the point, and return the fall."""
        point = self.point
        if self.solve(rebuilds=True):
            return math.inf
        norm = self.norm()
        if not 0 < norm < math.inf or self.move_to(point.x + point.w):
            return math.inf
        return self.norm() / norm

    def _refine(
        self, step: np.ndarray, length: float, fall: float, too_long: float
    ) -> tuple[float, float]:
        """Look for a better length below ``too_long``, since F costs far less than an operator."""
        start, tried = self.accelerator.current.x, length
        while too_long > REFINED * length and fall > GOOD:
            tried = math.sqrt(length * too_long)
            if (other := self._function_fall(self.move_to(start + tried * step))) < fall:
                length, fall = tried, other
            else:
                too_long = tried
        if tried != length:
            self.move_to(start + length * step)
        return length, fall

    def _is_redeemed(self, natural: float) -> bool:
        """Whether the step that a new operator gives here is short. Thin solids need this: a
        full step stretches them badly, and the next mends that at once."""
        if not (self.may_rebuild and natural < OVERSHOOT) or self.map.operator.is_unassembled:
            return False
        self.has_rebuilt = True
        self.solve(rebuilds=True)
        self.may_rebuild = self.norm() < REDEEMED * self.accelerator.current.norm
        return self.may_rebuild

    def _function_fall(self, failure: int) -> float:
        if failure:
            return math.inf
        return self.point.function_norm / self.accelerator.current.function_norm
