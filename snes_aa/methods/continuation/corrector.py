"""Newton's method for one point of a branch: at a given parameter, or across the branch."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.protocols import Family

Dot = Callable[[np.ndarray, np.ndarray], float]
# All of these are by judgement.
# The reduction of the residual that is asked for on the way, and where the way is in doubt.
LOOSE, TIGHT = 0.1, 1e-4
# Along an arc, a step of this share of the distance gone is the last that is needed.
ACCURACY = 0.1
# The same at the target. Just beyond a fold, steps get small though there is no solution.
LANDING = 1e-3
MOST_ITERATIONS = 8


class Limits(NamedTuple):
    """The reduction of its residual at which a solve may end, and the limits at which it must.

    With no ``rtol``, it goes on to the user's own tolerances. A first step longer than ``reach``
    shows a guess so bad that a reduction of the residual from there proves nothing.
    """

    rtol: float | None
    iterations: float = math.inf
    divergence: float = math.inf
    reach: float = math.inf


class Corrected(NamedTuple):
    """The end of a solve. ``x`` is None if it failed."""

    x: np.ndarray | None
    iterations: int


class PointWithTangent(NamedTuple):
    """A solution. The parameter changes by ``slope`` for each length of the unit ``tangent``."""

    parameter: float
    x: np.ndarray
    tangent: np.ndarray
    slope: float


class Border(NamedTuple):
    """The row that frees the parameter: steps are normal to ``tangent``, until they reach
    ``target``, which lies on this ``side`` of the start."""

    tangent: np.ndarray
    target: float
    side: float


class Correction(NamedTuple):
    """Where one of Newton's steps ended, its length, and what it added to the parameter.

    With a border, ``rate`` is the derivative of x by the parameter where it began.
    """

    parameter: float
    x: np.ndarray
    length: float
    change: float
    rate: np.ndarray | None


def corrections(
    family: Family, dot: Dot, parameter: float, x: np.ndarray, border: Border | None = None
) -> Iterator[Correction]:
    """Newton's method, without end. The bordered system is solved by block elimination."""
    while True:
        step, change, rate = family.step(parameter, x), 0.0, None
        if border:
            rate, (tangent, target, side) = family.sensitivity(), border
            if not abs(across := dot(tangent, rate)) > 0:
                change = math.nan
            elif parameter != target:
                change = -dot(tangent, step) / across
            is_landing = side * (parameter + change - target) >= 0
            change = target - parameter if is_landing else change
            step, parameter = step + change * rate, target if is_landing else parameter + change
        x = x + step
        yield Correction(parameter, x, math.sqrt(abs(dot(step, step))), change, rate)


def at_parameter(
    family: Family, dot: Dot, parameter: float, guess: np.ndarray, limits: Limits, atol: float
) -> Corrected:
    """The solution with the parameter fixed. A step shorter than ``atol`` is always the last."""
    lengths, epsilon = [math.inf], float(np.finfo(guess.dtype).eps)
    for _, x, length, *_ in corrections(family, dot, parameter, guess):
        lengths.append(length)
        first, count = lengths[1], len(lengths) - 1
        # Steps that no longer shrink have met rounding, if they are this small.
        has_stalled = not length < lengths[-2]
        noise = math.sqrt(abs(dot(x, x))) * (TIGHT**2 if has_stalled else epsilon)
        is_done = length <= max(atol, (limits.rtol or 0) * first, noise) < math.inf
        if is_done and first <= limits.reach:
            return Corrected(x, count)
        is_lost = first > limits.reach or not length <= limits.divergence * first
        if is_lost or (has_stalled and count > 2) or count >= limits.iterations:
            break
    return Corrected(None, len(lengths) - 1)


def along_arc(
    family: Family,
    dot: Dot,
    origin: PointWithTangent,
    distance: float,
    ends: tuple[float, float],
    accuracy: float = ACCURACY,
) -> tuple[PointWithTangent | None, list[float]]:
    """The solution at a distance along the tangent, or at the target if that comes first.

    This is Keller's pseudo-arclength step. Returns the lengths of its corrections too.
    """
    start, target = ends
    border = Border(origin.tangent, target, math.copysign(1.0, target - origin.parameter))
    aim, reach = origin.parameter + distance * origin.slope, distance
    if border.side * (aim - target) >= 0:
        aim, reach = target, (target - origin.parameter) / origin.slope
    steps = corrections(family, dot, aim, origin.x + reach * origin.tangent, border)
    allowed, lengths = 1.5 * distance, []
    for parameter, x, length, change, rate in islice(steps, MOST_ITERATIONS):
        lengths.append(length)
        if rate is None or not length < allowed:
            break
        is_steady = abs(change) <= ACCURACY * abs(parameter - start)
        if is_steady and length <= (LANDING if parameter == target else accuracy) * distance:
            slope = math.copysign(1 / math.sqrt(abs(dot(rate, rate))), dot(origin.tangent, rate))
            # A landing that heads away from the target has missed an earlier one.
            if parameter == target and border.side * slope < 0:
                break
            return PointWithTangent(parameter, x, slope * rate, slope), lengths
        allowed = max(length, min(LANDING, accuracy) * distance)
    return None, lengths
