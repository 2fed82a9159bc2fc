"""The most operators that a solve may build."""

from dataclasses import dataclass, field

from ..core.headway import Headway
from ..core.point import Point
from ..core.stagnation import Stagnation

# By judgement. The first leaves the diagnosis room below 400, and the second is about what a
# failing newtonls builds.
USUAL, BRIEF = 370, 12
# A solve is still gaining if its last gain lies within this share of the budget.
RECENT = 0.25


@dataclass(slots=True)
class Budget:
    """A solve that is still gaining may go beyond ``operators``. 0 is no limit.

    A gain is a halving of the residual, or with ``headway`` all that this counts.
    """

    operators: int
    headway: Headway | None = None
    _of_function: Stagnation = field(default_factory=Stagnation)
    _of_w: Stagnation = field(default_factory=Stagnation)
    _at_last_gain: int = 0

    def follow(self, built: int, function_norm: float, norm: float) -> None:
        """``norm`` is ‖w‖ if all iterates have the same map, and else NaN."""
        self._of_function.follow(function_norm)
        self._of_w.follow(norm)
        if not (self._of_function.count and self._of_w.count):
            self._at_last_gain = built

    def follow_iterate(self, built: int, point: Point) -> None:
        if self.headway and self.headway.is_made_by(point):
            self._at_last_gain = built

    def follow_stage(self, built: int) -> None:
        """A homotopy has limits of its own, and F need not fall along it."""
        if self.headway:
            self._at_last_gain = built

    def is_spent(self, built: int) -> bool:
        return 0 < self.operators <= built and built - self._at_last_gain > RECENT * self.operators
