"""A line search on the energy, where F is the gradient of one. It needs F alone.

Along a step s the energy's slope is s·F. Where a law has a kink or a high power, the least energy
lies much further along s than the least ‖F‖. It never lengthens a step: with a yield stress,
Newton's method recovers only slowly from an overshoot.
"""

import math

import numpy as np

from ...checks.differences import is_symmetric
from .line_search import Accepted, Line, NaturalMonotonicity

# All of these were fitted on the steady problems.
# A search ends when no more than this share of the first slope is left.
FLAT = 0.25
# A full step that multiplies ‖F‖ by less than this is taken as it is.
FAST = 0.2
MOST_TRIALS = 12


class EnergySearch(NaturalMonotonicity):
    """With an operator that is not symmetric, or where the search fails, it is its parent."""

    def search(self, line: Line) -> Accepted | None:
        space, trial = line.trial.product.space, line.trial
        if line.reduction < FAST or not is_symmetric(trial.map.operator, space):
            return super().search(line)
        first = _slope(line, line.origin.x + 1e-9 * line.step, line.function)
        # Uphill, or where the energy is concave, its slope says nothing of the length.
        if not (first < 0 and (rise := _rise(line, first)) > 0):
            return super().search(line)
        if rise <= 1 + FLAT:
            return Accepted(1.0, line.reduction, is_descent=True)
        if accepted := self.test(line):
            return accepted
        if _flatten(line, first, rise):
            return Accepted(line.length, line.reduction, is_descent=True)
        line.move_to(1.0)
        return super().search(line)


def _slope(line: Line, x: np.ndarray, function: np.ndarray) -> float:
    """An entry that has met its bound goes no further."""
    space, box = line.trial.product.space, line.trial.box
    step = np.where((box.lower < x) & (x < box.upper), line.step, 0) if box else line.step
    return space.total(space.dot(step, function).real)


def _rise(line: Line, first: float) -> float:
    """The share of the first slope that has gone. For a linear F it is the step's length."""
    if (trial := line.trial).failure:
        return math.inf
    return 1 - _slope(line, trial.point.x, trial.problem.residual(trial.point)) / first


def _flatten(line: Line, first: float, rise: float) -> bool:
    """Shorten the step to a rise near 1, as if that were a power of the length."""
    short, long, last, power = 0.0, 1.0, None, 3.0
    for _ in range(MOST_TRIALS):
        length = line.length
        short, long = (length, long) if rise < 1 else (short, length)
        guess = length / 4
        if 0 < rise < math.inf:
            if last:
                power = max(math.log(rise / last[1]) / math.log(length / last[0]), 0.1)
            exponent = min(max(-math.log(rise) / power, -30), 30)
            last, guess = (length, rise), length * math.exp(exponent)
        if short:
            margin = (long / short) ** 0.2
            guess = min(max(guess, short * margin), long / margin)
        line.move_to(guess)
        if abs((rise := _rise(line, first)) - 1) <= FLAT:
            return True
    return False
