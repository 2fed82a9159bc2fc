"""Handing over to a faster method as the solve closes in."""

import math
from dataclasses import dataclass

# Both were fitted, on the cavity and on the steady problems. After newtonls has failed, it is
# tried again this much further down. Picard's rows try Newton at each such reduction of ‖w‖.
AFTER_NEWTONLS, WITHIN_LADDER = 0.1, 0.2


@dataclass(slots=True)
class Promotion:
    """It is due below ``threshold``, or if that is NaN, below ``factor`` times the first ‖w‖.

    A try tightens it by ``factor``, or if it ``compounds``, by one more such factor each time.
    """

    factor: float
    threshold: float = math.nan
    compounds: bool = False
    tries: int = 0

    def is_due(self, norm: float) -> bool:
        if math.isnan(self.threshold):
            self.threshold = self.factor * norm
        return norm < self.threshold

    def tighten(self, norm: float) -> None:
        self.tries += 1
        power = self.tries if self.compounds else 1
        self.threshold = self.factor**power * min(self.threshold, norm)
