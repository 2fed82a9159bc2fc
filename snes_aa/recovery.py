"""What to do about a step that fails or misleads. Decisions on a few numbers only."""

from dataclasses import dataclass
from enum import Enum, auto

GROWTH = 100.0
PATIENCE = 40
MOST_REJECTIONS = 12


class Action(Enum):
    ACCEPT = auto()
    REJECT = auto()
    BACK_TO_BEST = auto()
    BACK_TO_PLAIN = auto()
    GIVE_UP = auto()


@dataclass(slots=True)
class Outcome:
    """A step from one iterate to a trial. ``after`` is NaN if the map failed there."""

    accelerated: bool
    length: float
    before: float
    after: float
    least: float


@dataclass(slots=True)
class Recovery:
    plain_steps: int = 0
    relaxation: float = 1.0
    rejections: int = 0

    def judge(self, step: Outcome) -> tuple[Action, str]:
        self.plain_steps = max(self.plain_steps - 1, 0)
        if step.after != step.after or (step.accelerated and step.after > GROWTH * step.before):
            self.rejections += 1
            if self.rejections > MOST_REJECTIONS:
                return Action.GIVE_UP, ""
            if not step.accelerated:
                self.relaxation /= 4
            self.plain_steps = 1
            return Action.REJECT, "step rejected"
        self.rejections = 0
        self.relaxation = 1.0
        return Action.ACCEPT, ""
