"""Judging steps by a function that the solution minimises, before the map is paid for."""

import math
from collections.abc import Callable

import numpy as np

from ...core.point import Point

# A step may not take the objective above its greatest value at so many recent iterates: Grippo,
# Lampariello and Lucidi's nonmonotone rule. The numbers here are by judgement.
MEMORY = 5
# The most halvings of a step, and the roundings of the objective that count as no rise.
HALVINGS, SLACK = 8, 100


class Objective:
    """``evaluate`` gives the same number on all ranks, and NaN outside its domain."""

    def __init__(self, evaluate: Callable[[np.ndarray], float], epsilon: float) -> None:
        self._evaluate, self._epsilon = evaluate, epsilon
        self.recent: list[float] = []
        self._at_trial = math.nan

    def begin(self, point: Point) -> None:
        self._at_trial = self._evaluate(point.x)
        self.recent = []
        self.accept()

    def accept(self) -> None:
        if math.isfinite(self._at_trial):
            self.recent = [*self.recent[1 - MEMORY :], self._at_trial]

    def shorten(self, x: np.ndarray, safe: np.ndarray) -> int | None:
        """Move ``x`` halfway to ``safe`` until it is good enough, and say how often.

        If that does not help, the result is None and ``x`` is as it was.
        """
        ceiling = max(self.recent, default=math.inf)
        ceiling += SLACK * self._epsilon * abs(ceiling)
        candidate = x
        for halvings in range(HALVINGS + 1):
            self._at_trial = self._evaluate(candidate)
            if self._at_trial <= ceiling:
                x[:] = candidate
                return halvings
            candidate = (candidate + safe) / 2
        self._at_trial = math.nan
        return None
