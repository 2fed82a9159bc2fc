"""Accounts of what it costs to keep something that serves worse as it ages."""

import math
from dataclasses import dataclass, field

import numpy as np

# A renewal is due when the work lost reaches this share of its cost. Fitted on the sequences.
LOSS = 0.2
# An operator is kept for longer next time if it has changed by less than the first, and for
# shorter if by more than the second. Fitted on the steady problems.
LITTLE_DRIFT, MUCH_DRIFT = 0.03, 0.1


@dataclass(slots=True)
class Renewal:
    """The best time to renew is when progress gets slower than its mean since the last renewal,
    that one's cost included. Single steps are noisy, so the shortfall is summed.

    Attributes
    ----------
    work, progress
        Those since the last renewal. Progress is the logarithm of a residual's reduction.
    loss
        The work that the recent steps would have saved at the mean rate.
    """

    work: float = 0.0
    progress: float = 0.0
    loss: float = 0.0

    def add(self, work: float, progress: float, cost: float, expected: float = 0.0) -> None:
        """A renewal and the two steps after it are taken to bring at least ``expected``."""
        self.work, self.progress = self.work + work, self.progress + progress
        rate = max(self.progress / (cost + self.work), expected / (cost + 2 * work), 1e-9)
        self.loss = max(self.loss + work - max(progress / rate, -work), 0.0)

    def is_due(self, cost: float) -> bool:
        return self.loss > LOSS * cost


@dataclass(slots=True)
class Excess:
    """The work that a preconditioner has cost beyond what it did when new."""

    fresh_rate: float = 0.0
    loss: float = 0.0

    def add(self, work: float, progress: float) -> None:
        self.fresh_rate = self.fresh_rate or progress / work
        self.loss = max(self.loss + work - progress / self.fresh_rate, 0.0)


@dataclass(slots=True)
class Drift:
    """Spaces the rebuilds of an operator that is part of the map, so that the history holds."""

    interval: int = 1
    age: int = 0

    def is_due(self) -> bool:
        """Call it once a step."""
        self.age += 1
        return self.age >= self.interval

    def rebuilt(self, change: float) -> None:
        """``change`` is relative, and NaN if it is unknown."""
        if change < LITTLE_DRIFT:
            self.interval *= 2
        elif math.isnan(change):
            self.interval = 1
        elif change > MUCH_DRIFT:
            self.interval = max(int(self.interval * LITTLE_DRIFT / change), 1)
        self.age = 0


@dataclass(slots=True)
class Age:
    """The accounts of one operator, which outlive a solve. Work is in evaluations of F.

    ``curvature`` is the last current step's contraction factor, over the ‖F‖ where it began.
    F ``is_linear`` until a solve's first step shows otherwise. ``solution`` is the last solve's.
    """

    of_operator: Renewal = field(default_factory=Renewal)
    of_preconditioner: Excess = field(default_factory=Excess)
    drift: Drift = field(default_factory=Drift)
    curvature: float = 0.0
    is_linear: bool = True
    solution: np.ndarray | None = None
