"""A point of the iteration, and what is known once the map has been evaluated there."""

import math
from dataclasses import dataclass

import numpy as np

from ..records import Record


@dataclass(slots=True)
class Point:
    """An iterate x, its residual w = g(x) − x, ‖w‖, and ‖F(x)‖₂ if the host has an F beside w.

    ``images`` holds the inner product's matrix times x and times w, if there is a matrix.
    """

    x: np.ndarray
    w: np.ndarray
    norm: float = math.nan
    function_norm: float = math.nan
    images: tuple[np.ndarray, np.ndarray] | None = None

    def copy(self) -> "Point":
        return Point(self.x.copy(), self.w.copy(), self.norm, self.function_norm)


@dataclass(slots=True)
class Evidence:
    """Norms at an iterate: of w, of F (which is w if there is no other), of x, of the step e that
    led there, and of the change f that the step made in w. If it ``is_new_map``, this w comes of
    another operator or norm than the last. If it ``is_estimate``, only F has been found."""

    norm: float = math.nan
    function_norm: float = math.nan
    size: float = math.nan
    step: float = 0.0
    change: float = 0.0
    is_new_map: bool = False
    is_estimate: bool = False

    @staticmethod
    def at(point: Point, size: float, step: float, change: float) -> "Evidence":
        function_norm = point.norm if math.isnan(point.function_norm) else point.function_norm
        return Evidence(point.norm, function_norm, size, step, change)


@dataclass(slots=True)
class Step:
    """What came of one iteration.

    Attributes
    ----------
    point
        The iterate that the solve now stands on. After a failure, where another method may go on.
    evidence
        What is known of that iterate, or None if the step was rejected.
    failure
        Why the method cannot go on, or 0.
    origin
        Where the step began, if its w is of the same map. It is valid until the next step.
    """

    record: Record
    point: Point
    evidence: Evidence | None = None
    failure: int = 0
    origin: Point | None = None
