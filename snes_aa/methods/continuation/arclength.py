"""Following a branch by its length, which goes round folds."""

import math
from typing import Any

import numpy as np

from ...core.protocols import Family
from ...records import Stage
from .corrector import Dot, PointWithTangent, along_arc

# All of these are by judgement.
# What a step is multiplied by after one that took so many iterations, or more.
GROWTH = (2.0, 1.5, 1.0, 0.7)
# The least cosine between one tangent and the next.
STRAIGHT = 0.5
MOST_FAILURES = 8
# The branch is given up when it has led back over this share of the way that it had come.
RETREAT = 0.9
# A fold is placed to this share of its parameter, in so many solves at most. Each ends with a
# step of the third share of the distance gone.
FOLD, FOLD_SOLVES, FOLD_ACCURACY = 1e-6, 6, 1e-4
# What a checkpoint holds of an `Arc`, beside its points.
STORED = ("folds_passed", "is_over", "_folds", "_distance", "_failures")


class Arc:
    """Each `advance` makes one solve, until ``is_over``.

    Attributes
    ----------
    here
        The last solution.
    furthest
        The solution nearest the target at which the branch led on, after the one before it.
    folds_passed
        Where the branch turned before that.
    places_folds
        Whether that is worth a few solves for each, or is only to be interpolated.
    """

    places_folds = False

    def __init__(
        self,
        problem: Family,
        dot: Dot,
        here: PointWithTangent,
        distance: float,
        ends: tuple[float, float],
    ) -> None:
        self.here, self.furthest = here, [here]
        self.folds_passed: list[float] = []
        self._folds: list[float] = []
        self.is_over = False
        self._problem, self._dot, self._distance = problem, dot, distance
        self._start, self._target = ends
        self._failures = 0

    @classmethod
    def leaving(
        cls,
        problem: Family,
        dot: Dot,
        parameter: float,
        x: np.ndarray,
        distance: float,
        ends: tuple[float, float],
    ) -> "Arc | None":
        """One that sets out toward the target, unless no tangent is to be had."""
        x = x + problem.step(parameter, x)
        rate = problem.sensitivity()
        if not 0 < (square := dot(rate, rate)) < math.inf:
            return None
        slope = math.copysign(1 / math.sqrt(square), ends[1] - ends[0])
        return cls(
            problem, dot, PointWithTangent(parameter, x, slope * rate, slope), distance, ends
        )

    @classmethod
    def restored(
        cls,
        problem: Family,
        dot: Dot,
        ends: tuple[float, float],
        values: dict[str, Any],
        vectors: list[np.ndarray],
    ) -> "Arc":
        parts = zip(values["points"], vectors[::2], vectors[1::2], strict=True)
        here, *furthest = (PointWithTangent(at, x, along, slope) for (at, slope), x, along in parts)
        arc = cls(problem, dot, here, 0.0, ends)
        arc.furthest = furthest
        for name in STORED:
            setattr(arc, name, values[name])
        return arc

    def snapshot(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        points = [self.here, *self.furthest]
        values = {name: np.asarray(getattr(self, name)).tolist() for name in STORED}
        values["points"] = [(point.parameter, point.slope) for point in points]
        return values, [vector for point in points for vector in (point.x, point.tangent)]

    def advance(self) -> Stage:
        here, distance = self.here, self._distance
        ends = self._start, self._target
        there, norms = along_arc(self._problem, self._dot, here, distance, ends)
        if there is None or self._dot(here.tangent, there.tangent) < STRAIGHT:
            self._failures += 1
            self._distance /= 2
            self.is_over = self._failures >= MOST_FAILURES
            aim = sorted((*ends, here.parameter + distance * here.slope))[1]
            return Stage(aim, False, len(norms), "along the arc", norms)
        factor = GROWTH[min(len(norms), len(GROWTH)) - 1]
        self._distance *= min(factor, 1.0) if self._failures else factor
        self._failures, self.here, event = 0, there, "along the arc"
        if here.slope * there.slope < 0:
            self._folds.append(self._fold_between(here, there))
            event += f", round a fold near {self._folds[-1]:.4g}"
        progress, record = self._progress(there), self._progress(self.furthest[-1])
        if progress == 1 or (progress > record and there.slope * (self._target - self._start) > 0):
            self.furthest, self.folds_passed = [here, there], self._folds.copy()
        self.is_over = there.parameter == self._target or progress < (1 - RETREAT) * record
        return Stage(there.parameter, True, len(norms), event, norms)

    def _fold_between(self, before: PointWithTangent, after: PointWithTangent) -> float:
        """Each solve is at the vertex of the cubic, and takes the place of the end on its side."""
        last, ends = math.inf, (self._start, math.copysign(math.inf, before.slope))
        for _ in range(FOLD_SOLVES * self.places_folds):
            distance, fold = _vertex(before, after, self._dot)
            if abs(fold - last) <= FOLD * abs(fold):
                break
            point, _ = along_arc(self._problem, self._dot, before, distance, ends, FOLD_ACCURACY)
            if point is None:
                break
            last = point.parameter
            before, after = (point, after) if point.slope * before.slope > 0 else (before, point)
        return _vertex(before, after, self._dot)[1]

    def _progress(self, point: PointWithTangent) -> float:
        return (point.parameter - self._start) / (self._target - self._start)


def _vertex(before: PointWithTangent, after: PointWithTangent, dot: Dot) -> tuple[float, float]:
    """The place and the value of the extremum of the cubic that has their parameters and slopes."""
    # SciPy's interpolation takes long to import, and few solves meet a fold.
    from scipy.interpolate import CubicHermiteSpline

    distance = math.sqrt(dot(chord := after.x - before.x, chord)) or math.ulp(1)
    parameters, slopes = (before.parameter, after.parameter), (before.slope, after.slope)
    places = np.linspace(0, distance, 2000)
    values = CubicHermiteSpline((0, distance), parameters, slopes)(places)
    best = np.argmax(values * before.slope)
    return float(places[best]), float(values[best])
