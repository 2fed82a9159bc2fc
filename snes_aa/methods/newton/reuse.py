"""The reuse rule: when a lagged operator is to be rebuilt. Counts alone decide."""

import math
from dataclasses import dataclass

from ...core.events import Rebuild
from ...core.protocols import Operator

# All of these were fitted on the sequences.
# A rebuild is expected to bring this logarithm of a reduction of the residual.
EXPECTED = 8.0
# A step on a lagged operator may multiply the residual by so much.
GROWTH = 2.0
# A rebuild that costs less than this share of a linear solve is always made.
TRIFLE = 0.5


@dataclass(slots=True)
class ReuseRule:
    """If the operator is not known to be a Jacobian, what to expect of it is learnt. Picard's
    would otherwise be rebuilt nearly twice as often on the drawn cold starts."""

    operator: Operator
    is_jacobian: bool
    expected: float = EXPECTED

    def after_step(self, contraction: float, work: float) -> Rebuild | None:
        """Enter a step, whose linear solve took ``work``, and say why to rebuild now."""
        operator, progress = self.operator, -math.log(min(max(contraction, 1e-16), GROWTH))
        operator.age.of_operator.add(1 + work, progress, operator.cost, self.expected)
        return self.due()

    def due(self) -> Rebuild | None:
        is_due = self.operator.age.of_operator.is_due(self.operator.cost) or self.is_trifle()
        return Rebuild.SLOW_PROGRESS if is_due else None

    def is_trifle(self) -> bool:
        """Whether a rebuild costs little beside the linear solve that it may save."""
        saved = self.is_jacobian * self.operator.solve_cost
        return bool(saved) and self.operator.full_cost < TRIFLE * saved

    def before_rebuild(self) -> None:
        if self.operator.is_built and not self.is_jacobian:
            self.expected = min(max(2 * self.operator.age.of_operator.progress, 1), EXPECTED)
