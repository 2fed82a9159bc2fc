"""What to do about a step that fails or misleads. docs/defaults.md explains these rules."""

import math
from dataclasses import dataclass
from enum import Enum, auto

# One step may multiply ‖w‖ by so much. A plain step gets more room, as its column is worth having.
GROWTH_ACCELERATED, GROWTH_PLAIN = 1e2, 1e10
# All steps together may multiply the least ‖w‖ by so much.
RUNAWAY = 1e14
MOST_FAILURES, MOST_RUNAWAYS = 12, 2
# Step lengths, relative to ‖w‖.
ZERO_STEP, LEAP = 1e-8, 30.0
# For so many steps after a surprise, a backward step is not trusted. That ends early if the plain
# step that would replace it proves unsafe, by multiplying ‖w‖ by so much.
WARY_STEPS, UNSAFE = 20, 2.0
# Progress is a fall of ‖w‖ by this factor, and a stall is so many steps without it.
PROGRESS, PATIENCE_NONLINEAR, PATIENCE_LINEAR = 0.9, 50, 200
# An iterate this far below the initial ‖w‖ is worth going back to.
WORTH_KEEPING = 1e-2
# A fallback has a least length, and may run several times as long to bring ‖w‖ down so far.
FIRST_FALLBACK, OVERTIME, FALLBACK_GOAL = 25, 8, 0.1


class Action(Enum):
    ACCEPT = auto()
    REJECT = auto()
    BACK_TO_BEST = auto()
    BACK_TO_PLAIN = auto()
    GIVE_UP = auto()


@dataclass(slots=True)
class Outcome:
    """A step, and ‖w‖: before it, after it (NaN if the map failed), at its least and at first."""

    accelerated: bool
    length: float
    before: float
    after: float
    least: float
    initial: float
    is_surprise: bool


@dataclass(slots=True)
class Recovery:
    """Judges each step. The next ``plain_steps`` must be plain, and shortened by ``relaxation``."""

    plain_steps: int = 0
    relaxation: float = 1.0
    wary_steps: int = 0
    is_nonlinear: bool = False
    failures: int = 0
    runaways: int = 0
    leap_penalty: int = 1
    milestone: float = math.inf
    idle_steps: int = 0
    stalls: int = 0
    fallback_length: int = FIRST_FALLBACK
    in_fallback: bool = False
    overtime: int = 0

    def judge(self, step: Outcome) -> tuple[Action, str]:
        """What to do, and the event to report."""
        self.plain_steps = max(self.plain_steps - 1, 0)
        self.is_nonlinear |= step.is_surprise or math.isnan(step.after)
        growth = GROWTH_ACCELERATED if step.accelerated else GROWTH_PLAIN
        if math.isnan(step.after) or step.after > growth * step.before > 0:
            return self._reject(step)
        if _lands_on_plateau(step):
            self.plain_steps, self.leap_penalty = self.leap_penalty, 2 * self.leap_penalty
            return Action.REJECT, "leap rejected"
        self.failures, self.relaxation = 0, 1.0
        self.wary_steps = WARY_STEPS if step.is_surprise else max(self.wary_steps - 1, 0)
        if not step.accelerated and step.after > UNSAFE * step.before:
            self.wary_steps = 0
        if step.after > RUNAWAY * step.least > 0:
            self.runaways, self.plain_steps = self.runaways + 1, 0
            action = Action.GIVE_UP if self.runaways > MOST_RUNAWAYS else Action.BACK_TO_BEST
            return action, "the residual ran away"
        if self.overtime and not self.plain_steps:
            self._prolong_fallback(step)
        self.in_fallback &= self.plain_steps > 0
        if self._has_stalled(step):
            return self._fall_back(step)
        if step.accelerated and step.length < ZERO_STEP * step.before:
            self.plain_steps = 1
            return Action.ACCEPT, "zero step"
        return Action.ACCEPT, ""

    def _reject(self, step: Outcome) -> tuple[Action, str]:
        self.failures += 1
        if self.failures > MOST_FAILURES:
            return Action.GIVE_UP, "shorter steps fail too"
        self.plain_steps, self.wary_steps = max(self.plain_steps, 1), WARY_STEPS
        if not step.accelerated:
            self.relaxation /= 4
        return Action.REJECT, "step rejected"

    def _has_stalled(self, step: Outcome) -> bool:
        self.milestone = min(self.milestone, step.before / PROGRESS)
        if step.after < PROGRESS * self.milestone:
            self.milestone, self.idle_steps, self.leap_penalty = step.after, 0, 1
            if step.after < PROGRESS * step.least:
                self.stalls = self.runaways = 0
        elif (step.accelerated or self.idle_steps) and not self.in_fallback:
            # Plain steps alone, however slow, are no stall of ours.
            self.idle_steps += 1
        return self.idle_steps >= (PATIENCE_NONLINEAR if self.is_nonlinear else PATIENCE_LINEAR)

    def _fall_back(self, step: Outcome) -> tuple[Action, str]:
        """The best iterate may be a trap, so in the end we take up plain iteration's own path."""
        self.plain_steps, self.fallback_length = self.fallback_length, 2 * self.fallback_length
        self.milestone, self.idle_steps, self.in_fallback = math.inf, 0, True
        self.stalls += 1
        if self.stalls == 1 and step.least < WORTH_KEEPING * step.initial:
            return Action.BACK_TO_BEST, "stalled; plain steps from the best iterate"
        self.overtime = OVERTIME * self.plain_steps
        return Action.BACK_TO_PLAIN, "stalled; back on plain iteration's path"

    def _prolong_fallback(self, step: Outcome) -> None:
        is_working = FALLBACK_GOAL * step.initial < step.after <= 1.001 * step.before
        self.overtime = self.overtime - 1 if is_working else 0
        self.plain_steps = int(is_working)


def _lands_on_plateau(step: Outcome) -> bool:
    """A long way gone for much the same ‖w‖. From there the next secant step is longer still."""
    is_leap = step.accelerated and step.length > LEAP * step.before and step.is_surprise
    return is_leap and step.before / 2 < step.after < 2 * step.before
