"""Which kind of iteration is at work, and when it has had its turn. Counts alone decide."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

# A damped Newton step can be poor only if it leaves more than this share of ‖F‖.
POOR = 0.7
# A share of a step that is too small to go on with.
TINY = 0.05
# Newton's operator is tried again when ‖w‖ has fallen by this factor, and by more after a failure.
RETURN = 0.2


class Start(Enum):
    HERE = "here"
    GUESS = "the initial guess"


class Search(Enum):
    """What a step with a fresh operator must reduce, and whether it is shortened until it does."""

    EITHER = "‖F‖, or ‖w‖ with the same operator"
    FULL_STEP = "the same, with no shortening"
    FUNCTION = "‖F‖"
    NONE = "nothing"


class Turn(NamedTuple):
    """Newton's iteration if it has a ``search``, and else Picard's.

    It ends after ``patience`` operators with no halving of the least residual, or after
    ``poor_steps`` poor or rejected ones in a row. Picard's hands back to the first turn if a full
    step of that multiplies ‖w‖ by less than its ``contraction``.
    """

    start: Start
    patience: float
    search: Search | None = None
    poor_steps: float = math.inf
    contraction: float = 0.0


LAG_ONLY = (Turn(Start.HERE, 8, Search.FULL_STEP, contraction=1.0), Turn(Start.HERE, math.inf))
PICARD_ONLY = LAG_ONLY[1:]
# The later turns follow the paths that bt, Picard and undamped Newton would have taken alone.
AUTO = (
    Turn(Start.HERE, 12, Search.EITHER, poor_steps=3, contraction=0.4),
    Turn(Start.HERE, 25, poor_steps=2),
    Turn(Start.HERE, 20, Search.EITHER),
    Turn(Start.GUESS, 50, Search.FUNCTION),
    Turn(Start.GUESS, 200),
    Turn(Start.GUESS, 50, Search.NONE),
    Turn(Start.GUESS, math.inf),
)


@dataclass(slots=True)
class Course:
    """The place of a solve among its turns.

    Attributes
    ----------
    has_returned
        Whether a turn of Picard's has handed back to Newton, which then goes on as in the first.
    threshold, returns
        The ‖w‖ below which that is next tried, and how often it has been.
    least, idle, poor
        The least residual of this turn, the operators since, and the poor steps in a row.
    last_norm, last_length
        Those of Newton's last step.
    """

    place: int = 0
    has_returned: bool = False
    threshold: float = math.nan
    returns: int = 0
    least: float = math.inf
    idle: int = 0
    poor: int = 0
    last_norm: float = math.inf
    last_length: float = 0.0

    def turn(self, turns: tuple[Turn, ...]) -> Turn:
        return turns[0 if self.has_returned else self.place]

    def is_poor(self, norm: float, length: float, fall: float) -> bool:
        """Judge a step of Newton's, of this norm, of which this share was taken.

        The steps grow as it heads for a singular Jacobian. If it is only slow they shrink, and
        more and more of each is taken.
        """
        is_stuck = length < min(TINY, 2 * self.last_length)
        is_suspect = norm > self.last_norm or is_stuck or self.has_returned
        self.last_norm, self.last_length = norm, length
        return length < 1 and fall > POOR and is_suspect

    def follow(self, residual: float, is_poor: bool = False) -> None:
        self.idle, self.poor = self.idle + 1, self.poor + 1 if is_poor else 0
        if residual < self.least / 2:
            self.least, self.idle = residual, 0

    def is_over(self, turns: tuple[Turn, ...]) -> bool:
        turn = self.turn(turns)
        return self.idle >= turn.patience or self.poor >= turn.poor_steps

    def has_next(self, turns: tuple[Turn, ...]) -> bool:
        return self.has_returned or self.place + 1 < len(turns)

    def advance(self) -> None:
        if self.has_returned:
            self.has_returned = False
        else:
            self.place, self.threshold, self.returns = self.place + 1, math.nan, 0
        self.begin_turn()

    def begin_turn(self) -> None:
        self.least, self.idle, self.poor = math.inf, 0, 0
        self.last_norm, self.last_length = math.inf, 0.0

    def should_try_newton(self, norm: float) -> bool:
        """``norm`` is that of Picard's w."""
        is_due = norm < self.threshold
        self.returns += is_due
        if is_due or math.isnan(self.threshold):
            self.threshold = norm * RETURN ** max(self.returns, 1)
        return is_due
