"""Line searches for a step of Newton's. Each leaves the trial point where it has chosen."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.point import Point
from .trial import Trial

# A step of length t must multiply ‖F‖ by less than 1 − ARMIJO t, as in Dennis and Schnabel, or
# ‖w‖ by less than 1 − MONOTONE t, which is Deuflhard's restricted natural monotonicity test.
ARMIJO, MONOTONE = 1e-4, 0.25
# Each backtrack leaves between these shares of the step, as in Dennis and Schnabel.
LEAST_SHARE, MOST_SHARE = 0.1, 0.5
# The rest were fitted on the steady problems.
# A step that fails though it is this short, beside w and x, is in no direction of descent.
SHORT = 1e-3
MOST_TRIALS = 30
# A shortened step is lengthened again until it is known within REFINED, or it contracts by GOOD.
# That saves Jacobians on viscous_shock and on most small systems.
REFINED, GOOD = 1.5, 0.5


class Accepted(NamedTuple):
    """The share of the step that was taken, and the factor by which it reduced the residual.

    If it ``is_descent``, it has lowered an energy, whatever it has done to the residual.
    """

    length: float
    contraction: float
    is_descent: bool = False


@dataclass(slots=True)
class Line:
    """The points ``origin`` + length × ``step``. The origin has this ``size`` and ``function``.

    With bounds it follows the projection of the uncut step, as Bertsekas does. A step that is cut
    first and then shortened would never reach a bound. ``too_long`` is the last length that was
    turned down.
    """

    trial: Trial
    origin: Point
    size: float
    function: np.ndarray
    step: np.ndarray
    length: float = 1.0
    too_long: float = 1.0

    @property
    def reduction(self) -> float:
        return self.trial.reduction(self.origin)

    def move_to(self, length: float) -> None:
        self.trial.move_to(self.origin.x + length * self.step)
        self.length = length


class Armijo:
    """Backtracking on ‖F‖, along parabolas."""

    most_trials = MOST_TRIALS

    def search(self, line: Line) -> Accepted | None:
        for count in range(1, self.most_trials + 1):
            if accepted := self.test(line):
                return accepted
            length = line.length
            is_short = length < SHORT and length * line.origin.norm < SHORT * line.size
            if count == self.most_trials or (is_short and line.reduction < 1 + SHORT):
                break
            share = min(max(self.least(line), LEAST_SHARE), MOST_SHARE)
            line.too_long = length
            line.move_to(length * (0.25 if line.trial.failure else share))
        return None

    def test(self, line: Line) -> Accepted | None:
        return _refined(line) if line.reduction < 1 - ARMIJO * line.length else None

    def least(self, line: Line) -> float:
        """As a share of the length: that of the parabola through ‖F‖² at both ends, with Newton's
        slope at the start."""
        length, reduction = line.length, line.reduction
        return length / max(reduction * reduction - 1 + 2 * length, length)


class Cubic(Armijo):
    """Dennis and Schnabel's search, step for step as in PETSc's ``bt``."""

    # The length that was last turned down, and its ‖F‖², relative to that at the start.
    _last = 1.0, math.inf

    def test(self, line: Line) -> Accepted | None:
        is_enough = line.reduction * line.reduction <= 1 - 2 * ARMIJO * line.length
        return Accepted(line.length, line.reduction) if is_enough else None

    def least(self, line: Line) -> float:
        """After the first trial, that of the cubic through the last two."""
        this = line.length, line.reduction * line.reduction
        (lengths, squares), self._last = np.transpose([this, self._last]), this
        if line.length == 1 or not np.isfinite(squares).all():
            return super().least(line)
        rest = (squares - 1 + 2 * lengths) / lengths**2
        cubic = (rest[0] - rest[1]) / (lengths[0] - lengths[1])
        quadratic = float(rest[0] - cubic * lengths[0])
        root = math.sqrt(max(quadratic * quadratic + 6 * float(cubic), 0))
        return 2 / (quadratic + root) / line.length if quadratic + root > 0 else MOST_SHARE


class NaturalMonotonicity(Armijo):
    """A step may reduce ‖w‖, with the same operator, in place of ‖F‖."""

    def test(self, line: Line) -> Accepted | None:
        trial, length = line.trial, line.length
        if accepted := super().test(line):
            return accepted
        # The full step's w is needed anyway, if that step is taken.
        if trial.failure or not (length == 1 or trial.map.operator.is_direct):
            return None
        contraction = trial.norm() / line.origin.norm
        is_enough = contraction <= 1 - MONOTONE * length and contraction < 1
        return Accepted(length, contraction) if is_enough else None


class FullStep(NaturalMonotonicity):
    """The same tests, with no shortening."""

    most_trials = 1


def _refined(line: Line) -> Accepted:
    """Bisect toward the length that was too long, since F costs far less than an operator."""
    best, too_long = Accepted(line.length, line.reduction), line.too_long
    while too_long > REFINED * best.length and best.contraction > GOOD:
        line.move_to(math.sqrt(best.length * too_long))
        if line.reduction < best.contraction:
            best = Accepted(line.length, line.reduction)
        else:
            too_long = line.length
    if line.length != best.length:
        line.move_to(best.length)
    return best
