"""Evaluating F at the methods' points."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from ..core import traps
from ..core.point import Point
from ..core.solve import Solve
from ..errors import is_domain_error
from ..reasons import Reason


class Function(Protocol):
    """The user's F, on long vectors. Where it fails it is NaN, and a negative `Reason` says why."""

    def rounded(self, x: np.ndarray) -> np.ndarray:
        """As F will see it."""

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, int]: ...

    def probe(self, x: np.ndarray) -> tuple[np.ndarray, int]:
        """For optional work, in which any error is a failure."""


class Evaluator:
    """It keeps F at one point, the one ``held``. ``operators`` counts those that are built."""

    def __init__(self, solve: Solve, function: Function) -> None:
        self.solve, self.space, self.box, self.user = solve, solve.space, solve.box, function
        self.held: Point | None = None
        self.stamp = self.operators = self._failure = 0
        self.is_lenient = False
        self._x = self._function = np.zeros(0)

    def give(self, x: np.ndarray, function: np.ndarray) -> None:
        """F is known there."""
        self._x, self._function, self._failure = x.copy(), function, 0

    def function(self, point: Point) -> int:
        if (x := self.user.rounded(point.x)) is not point.x:
            point.x[:] = x
        self.stamp += 1
        self.hold(point)
        point.function_norm = self.space.norm(self.residual(point))
        return 0 if math.isfinite(point.function_norm) else self.why_not_finite()

    def hold(self, point: Point) -> None:
        self.held = point
        if not np.array_equal(point.x, self._x):
            function, failure = (self.user.probe if self.is_lenient else self.user.evaluate)(
                point.x
            )
            self._x, self._function, self._failure = point.x.copy(), function, failure

    def residual(self, point: Point, whole: bool = False) -> np.ndarray:
        self.hold(point)
        if whole or not self.box:
            return self._function.copy()
        return np.where(self.box.is_active(point.x, self._function), 0, self._function)

    def function_at(self, x: np.ndarray) -> np.ndarray:
        return self.user.probe(x)[0]

    def why_not_finite(self) -> int:
        return self._failure or Reason.DIVERGED_FUNCTION_NANORINF

    @contextmanager
    def guard(self) -> Iterator[None]:
        was, self.is_lenient = self.is_lenient, True
        try:
            with traps.off():
                yield
        except Exception as error:
            if not is_domain_error(error, (Exception,)):
                raise
        finally:
            self.is_lenient = was
