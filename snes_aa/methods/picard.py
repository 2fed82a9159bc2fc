"""Picard's iteration under Anderson acceleration, with an operator that is rebuilt as it drifts.

    for k = 0, 1, …
        A = A(x), unless it has lately changed little
        w = −A⁻¹F(x)
        x ← Anderson's step from x and w

A(x) is part of one map, so the history outlives a rebuild.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..core.age import Drift
from ..core.events import Kind
from ..core.point import Point, Step
from ..core.progress import Headway, Patience, Stagnation
from .method import Context, IterativeMethod, Start
from .operator_map import OperatorMap


class Picard(IterativeMethod):
    """It fails after ``patience`` operators with no progress. A step counts as one, even if it
    keeps the last. Progress is a halving of ‖w‖, and if it ``is_patient`` any headway."""

    map: OperatorMap

    def __init__(
        self, context: Context, doing: str, patience: float = math.inf, is_patient: bool = False
    ) -> None:
        super().__init__(context)
        self.map = OperatorMap(self.problem.operator("picard"), lags=True)
        self.doing = doing.format(operator=self.map.operator.name)
        self._patience, self._halvings = Patience(patience), Stagnation()
        self._headway = (
            Headway(self.solve.product, self.solve.settings.beta) if is_patient else None
        )

    def steps(self, start: Start) -> Iterator[Step]:
        accelerator, driver = self.accelerator, self.driver
        point, is_new_map = self._ask(start), start.x is not None
        accelerator.regularise(True)
        for built in count(1):
            failure = driver.after_function(point, driver.begin_step(point))
            step = self._tell(failure or self._solve(point, is_new_map), is_new_map)
            if not step.evidence:
                self.map.operator.age.drift = Drift()
            is_spent = self._patience.is_spent(built, self._is_progress(step))
            yield step
            if is_spent:
                yield self._last_step(Kind.ITERATION_STALLED, self.iterates.best)
            point, is_new_map = accelerator.ask(), False

    def _is_progress(self, step: Step) -> bool:
        has_halved = self._halvings.follow(step.point.norm)
        return (
            bool(step.evidence and self._headway and self._headway.is_made_by(step.point))
            or has_halved
        )

    def _solve(self, point: Point, is_new_map: bool) -> int:
        map, operator = self.map, self.map.operator
        drift, change = operator.age.drift, math.nan
        if is_new_map or operator.is_unassembled or not operator.is_built:
            failure = map.rebuild(point, keep_pc=not is_new_map)
        elif (drift.is_due() and not self.iterates.is_empty) or operator.misses_bounds(point):
            failure, change = self._rebuild_and_compare(point)
        else:
            map.lags = True
            return map.correction(point) and self._solve(point, is_new_map=True)
        drift.rebuilt(change)
        # A probe must see the map as the iteration does.
        map.lags = drift.interval > 1
        return self._solve(point, is_new_map=True) if failure and not map.last.is_exact else failure

    def _rebuild_and_compare(self, point: Point) -> tuple[int, float]:
        """Also returns the operator's relative change, as the last w sees it."""
        operator, space, last = self.map.operator, self.solve.space, self.iterates.current
        before = operator.apply(last.w)
        if failure := self.map.rebuild(point, keep_pc=True):
            return failure, math.nan
        vectors = operator.apply(last.w) - before, before
        change, size = space.sum(np.array([space.dot(v, v).real for v in vectors]))
        return 0, math.sqrt(change / size) if size else math.nan
