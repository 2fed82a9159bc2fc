"""The few iterates that a solve can stand on or go back to."""

from typing import Any

import numpy as np

from .point import Point
from .space import Space

ROLES = ("current", "best", "plain")


class Iterates:
    """They share storage where they coincide.

    Attributes
    ----------
    current, best
        The iterate that the next step starts from, and the one with the least ‖w‖.
    plain
        The last one that plain steps alone have reached. It is kept only if ``keeps_plain``.
    is_empty, size
        Whether the first is yet to be measured, and ‖x‖ at the last that was.
    """

    def __init__(self, space: Space, guess: np.ndarray, keeps_plain: bool) -> None:
        self._space, self._roles = space, ROLES if keeps_plain else ROLES[:2]
        self._pool = [Point(guess.copy(), space.empty())]
        self.current = self.best = self.plain = self._pool[0]
        self.is_empty, self.size = True, 0.0

    def restart_at(self, point: Point, size: float) -> None:
        """Forget all others."""
        self.current = self.best = self.plain = point
        self.is_empty, self.size = False, size

    def advance(self, point: Point, size: float, by_plain_step: bool) -> None:
        self.size = size
        if by_plain_step and self.plain is self.current:
            self.plain = point
        self.current = point
        if point.norm < self.best.norm:
            self.best = point

    def spare(self) -> Point:
        """Storage for another."""
        current, best = self.current, self.best
        plain = self.plain if "plain" in self._roles else None
        for point in self._pool:
            if point is not current and point is not best and point is not plain:
                return point
        self._pool.append(Point(self._space.empty(), self._space.empty()))
        return self._pool[-1]

    def state(self) -> list[tuple[int, float, float]]:
        """For each role: the first role that shares its point, ‖w‖ and ‖F‖."""
        points = [getattr(self, role) for role in self._roles]
        firsts = [next(n for n, other in enumerate(points) if other is p) for p in points]
        return [(n, p.norm, p.function_norm) for n, p in zip(firsts, points, strict=True)]

    def restore(self, state: Any) -> None:
        points: list[Point] = []
        self.is_empty = False
        for role, (first, norm, function_norm) in zip(self._roles, state, strict=True):
            point = points[first] if first < len(points) else self.spare()
            point.norm, point.function_norm = norm, function_norm
            points.append(point)
            setattr(self, role, point)

    def arrays(self) -> list[np.ndarray]:
        distinct = {id(point): point for point in (getattr(self, role) for role in self._roles)}
        return [array for point in distinct.values() for array in (point.x, point.w)]
