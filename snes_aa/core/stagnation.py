"""Counting the steps for which a norm has made no progress."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Stagnation:
    """Progress is a fall to ``factor`` times the ``reference`` norm, which then takes its place.

    Attributes
    ----------
    count
        The steps since the last progress.
    steps, halvings
        Those that all progress so far has taken, and brought.
    """

    factor: float = 0.5
    reference: float = math.inf
    count: int = 0
    steps: int = 0
    halvings: float = 0.0

    def follow(self, norm: float) -> None:
        self.count += 1
        if 0 < norm <= self.factor * self.reference:
            if self.reference < math.inf:
                self.steps += self.count
                self.halvings += math.log2(self.reference) - math.log2(norm)
            self.reference, self.count = norm, 0

    @property
    def steps_per_halving(self) -> float:
        return self.steps / (self.halvings or 1)
