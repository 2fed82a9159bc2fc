"""Damping rules: each gives the β of a step, once its gain is known."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...core.progress import Stagnation
from ...options import Settings
from ...records import Progress
from .history import Measurement

# All of these were fitted on the maps and on the heated cavity.
# β changes only after so many steps with no halving of ‖w‖. At once, it costs flexible_tube thrice.
WAIT = 4
# A shorter step than this share of ‖x‖ meets no curvature, and its secant may be mostly noise.
LONG = 1e-3
# A change of β costs a pass over the history, and is made only by more than this factor.
CHANGE = 0.7
# An expansion counts for so much less at each later step, so that one freak does not stick.
FADING = 0.98
# Near a pole no β is stable, and plain steps must still move. By judgement.
LEAST = 1e-3


def auto(progress: Progress, settings: Settings) -> float:
    return progress.beta


def constant(progress: Progress, settings: Settings) -> float:
    return settings.beta


def adaptive(progress: Progress, settings: Settings) -> float:
    """The rule of Evans, Pollock, Rebholz and Xiao."""
    return 0.9 - progress.gain / 2


RULES: dict[str, Callable[[Progress, Settings], float]] = {
    rule.__name__: rule for rule in (auto, constant, adaptive)
}


@dataclass(slots=True)
class Expansion:
    """For one solve. Plain steps on a map that changes w by L times the step need β < 2 / L.

    On a linear map Anderson's steps hardly depend on β. On a curved one, a step that overshoots so
    lands where the secants no longer hold.
    """

    most: float = 0.0
    of_w: Stagnation = field(default_factory=Stagnation)

    def beta_after(self, step: Measurement, beta: float, greatest: float) -> float:
        self.of_w.follow(step.norm)
        self.most *= FADING
        # Where w grows along the step, that has not overshot.
        if step.step_norm > LONG * step.solution_norm and step.turn.real < 0:
            self.most = max(self.most, step.change_norm / step.step_norm)
        if self.of_w.count < WAIT or not self.most:
            return beta
        stable = min(max(2 / self.most, LEAST), greatest)
        return beta if CHANGE * beta < stable < beta / CHANGE else stable
