"""The best iterate of a whole solve."""

import math

import numpy as np

from ..core.point import Point


class Best:
    """By ‖F‖, which alone means the same under every operator. At first it is the guess."""

    def __init__(self, guess: np.ndarray) -> None:
        self._guess = guess
        self.point = Point(guess, guess, function_norm=math.inf)
        self.first_norm = math.nan

    def offer(self, point: Point) -> None:
        if not math.isfinite(self.first_norm):
            self.first_norm = point.function_norm
        if not point.function_norm <= self.point.function_norm:
            return
        if self.point.x is self._guess:
            self.point.x = self.point.w = self._guess.copy()
        self.point.x[:] = point.x
        self.point.norm, self.point.function_norm = point.norm, point.function_norm
