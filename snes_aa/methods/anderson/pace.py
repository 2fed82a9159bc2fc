"""Whether the carried inverse pays, by the pace of the solves that use it and of those that do not.

Secants cannot tell: it may foresee them well, and yet spread the spectrum by more than it gains.
"""

from dataclasses import dataclass, field
from typing import Any

# All of these were fitted on the sweeps in time stepping.
# The weight of earlier solves in a pace, beside that of the last.
MEMORY = 0.5
# A first solve is often slow for its cold start, and must be beaten by this factor.
COLD = 1.3
# Each rest is longer than the last by the first, up to the second, in solves.
GROWTH, LONGEST_REST = 4, 64


@dataclass(slots=True)
class Pace:
    """``progress`` is the logarithm of the reduction of ‖w‖, in so many ``steps``."""

    progress: float = 0.0
    steps: float = 0.0

    def add(self, progress: float, steps: int) -> None:
        self.progress, self.steps = MEMORY * self.progress + progress, MEMORY * self.steps + steps


@dataclass(slots=True)
class Trials:
    """The inverse rests for ``rest`` more solves. The next rest will be of ``next_rest``."""

    with_it: Pace = field(default_factory=Pace)
    without: Pace = field(default_factory=Pace)
    margin: float = COLD
    rest: int = 0
    next_rest: int = 1

    def add(self, was_used: bool, progress: float, steps: int) -> None:
        ours, plain, self.rest = self.with_it, self.without, max(self.rest - 1, 0)
        (ours if was_used else plain).add(progress, steps)
        if was_used and ours.progress * plain.steps < self.margin * plain.progress * ours.steps:
            self.rest, self.next_rest = self.next_rest, min(GROWTH * self.next_rest, LONGEST_REST)
            self.with_it, self.margin = Pace(), 1.0
        elif was_used:
            self.next_rest = max(self.next_rest // 2, 1)

    @staticmethod
    def restored(state: dict[str, Any]) -> "Trials":
        paces: dict[str, Any] = {name: Pace(**state[name]) for name in ("with_it", "without")}
        return Trials(**state | paces)
