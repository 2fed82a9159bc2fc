"""The most operators that a solve may build."""

import math

from ..core.point import Point
from ..core.progress import Headway, Patience, Stagnation
from ..core.solve import Solve
from .host import Host

# The first leaves the diagnosis room below 400. The second is about what a failing newtonls builds.
USUAL, BRIEF = 370, 12
# A solve is still gaining if its last gain lies within this share of the budget.
RECENT = 0.25


class Budget:
    """A solve that is still gaining may go beyond ``operators``. 0 is no limit.

    A gain is a halving of the residual. By default the budget cuts short our own search for a
    method, but not the user's slow iteration, for which any headway is a gain.
    """

    def __init__(self, solve: Solve, host: Host) -> None:
        settings = solve.settings
        self.operators, self._headway = settings.max_operators or 0, None
        if settings.max_operators is None:
            self.operators = BRIEF if host.can_retry else USUAL
            if settings.operator != "auto":
                self._headway = Headway(solve.product, settings.beta)
                self.operators *= host.can_retry or not host.has_own_limit
        self._patience = Patience(math.floor(RECENT * self.operators) + 1)
        self._of_function, self._of_w = Stagnation(), Stagnation()
        # With lag, the iterates have different maps, whose w cannot be compared.
        self._has_one_map = settings.lag == "off"

    def follow(self, built: int, point: Point, is_iterate: bool) -> None:
        gains = [self._of_function.follow(point.function_norm)]
        if is_iterate and self._has_one_map:
            gains.append(self._of_w.follow(point.norm))
        if is_iterate and self._headway and self.operators:
            gains.append(self._headway.is_made_by(point))
        self._patience.is_spent(built, any(gains))

    def follow_stage(self, built: int) -> None:
        """A homotopy has limits of its own, and F need not fall along it."""
        self._patience.is_spent(built, self._headway is not None)

    def is_spent(self, built: int) -> bool:
        return 0 < self.operators <= built and self._patience.is_spent(built)
