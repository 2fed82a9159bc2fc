"""What to do when a step fails, or progress stops.

    after a failed step, take a plain one, and shorten that until it succeeds
    after a stall or a dead end, follow plain iteration for ever longer stretches
    if ‖w‖ runs away, nothing attracts, and any fixed point will do

So a solve never gives up before plain iteration's own path has been tried.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from ...core.events import Kind

# All steps together may multiply the least ‖w‖ by so much, beyond which no digit of it is left.
RUNAWAY = 1e16
# The rest were fitted on the maps.
# An accelerated step may multiply ‖w‖ by so much. Keeping such steps costs gummel_junction a third.
GROWTH = 100
# So many failures in a row make a dead end, and on plain iteration's path the end of the solve.
DEAD_END, MOST_FAILURES = 3, 12
# Progress is a fall of ‖w‖ by this factor, and a stall is so many steps without it.
PROGRESS, STALL = 0.9, 100
FIRST_FALLBACK = 25


class Search(str, Enum):
    ATTRACTING = "attracting"
    """Accelerated steps, which turn away from points that repel plain iteration."""
    NEAREST = "any"
    """Accelerated steps, toward any fixed point."""
    FALLBACK = "fallback"
    """Plain steps, from where plain iteration alone had got to."""


class Action(Enum):
    ACCEPT = auto()
    REJECT = auto()
    BACK_TO_BEST = auto()
    BACK_TO_PLAIN = auto()
    GIVE_UP = auto()


# What to do, and the events to report.
Ruling = tuple[Action, list[Kind]]


@dataclass(slots=True)
class Outcome:
    """A step, and ‖w‖: before it, after it (NaN if the map failed), and at its least.

    ``is_on_path`` says that plain steps alone led to where it began.
    """

    is_accelerated: bool
    is_on_path: bool
    before: float
    after: float
    least: float

    @property
    def stays_on_path(self) -> bool:
        return self.is_on_path and not self.is_accelerated

    @property
    def has_failed(self) -> bool:
        return math.isnan(self.after) or (
            self.is_accelerated and self.after > GROWTH * self.before > 0
        )


@dataclass(slots=True)
class Recovery:
    """Judges each step, and says what the next may be.

    Attributes
    ----------
    target, mode
        The search that the user asked for, and the present one.
    plain_steps, relaxation
        So many of the next steps must be plain ones, multiplied by this.
    reference, stagnation
        ‖w‖ when progress was last made or the fallback began, and the steps since.
    path_is_lost
        Whether plain iteration has been seen to blow up.
    """

    target: Search = Search.ATTRACTING
    mode: Search = Search.ATTRACTING
    plain_steps: int = 0
    relaxation: float = 1.0
    failures: int = 0
    reference: float = math.inf
    stagnation: int = 0
    fallbacks: int = 0
    path_is_lost: bool = False

    def judge(self, step: Outcome) -> Ruling:
        """Unless the step has failed, take it first."""
        self.plain_steps = max(self.plain_steps - 1, 0)
        if step.has_failed:
            return self._reject(step)
        self.failures, self.relaxation = 0, 1.0
        if step.after > RUNAWAY * step.least > 0:
            return self._give_way(step)
        if self.mode == Search.FALLBACK:
            return self._follow_path(step)
        self.reference = min(self.reference, step.before / PROGRESS)
        if step.after < PROGRESS * self.reference:
            self.reference, self.stagnation = step.after, 0
        elif not step.stays_on_path:
            # Plain steps alone, however slow, are no stall of ours.
            self.stagnation += 1
        if self.stagnation >= STALL:
            return self._fall_back(Kind.STALLED)
        return Action.ACCEPT, []

    def restored(self, state: dict[str, Any]) -> "Recovery":
        """The stored one, unless that was after another target."""
        if state.get("target") != self.target:
            return self
        return replace(Recovery(**state), target=self.target, mode=Search(state["mode"]))

    def _reject(self, step: Outcome) -> Ruling:
        self.failures, self.stagnation = self.failures + 1, self.stagnation + 1
        if self.failures > DEAD_END and not (step.is_on_path or self.path_is_lost):
            return self._fall_back(Kind.DEAD_END)
        if self.failures > MOST_FAILURES:
            return Action.GIVE_UP, [Kind.SHORTER_STEPS_FAIL]
        self.plain_steps = max(self.plain_steps, 1)
        if not step.is_accelerated:
            self.relaxation /= 4
        return Action.REJECT, [Kind.STEP_REJECTED]

    def _give_way(self, step: Outcome) -> Ruling:
        """Nothing that attracts has been found."""
        if self.path_is_lost and self.mode != Search.ATTRACTING:
            return Action.GIVE_UP, [Kind.RAN_AWAY]
        self.path_is_lost |= step.stays_on_path
        if self.mode == Search.NEAREST and not self.path_is_lost:
            return self._fall_back(Kind.RAN_AWAY)
        self._enter(Search.NEAREST)
        return Action.BACK_TO_BEST, [Kind.RAN_AWAY, Kind.SEEKING_ANY]

    def _fall_back(self, cause: Kind) -> Ruling:
        if self.path_is_lost:
            self._enter(Search.NEAREST)
            return Action.BACK_TO_BEST, [cause, Kind.BACK_TO_BEST]
        self._enter(Search.FALLBACK)
        self.plain_steps, self.fallbacks = FIRST_FALLBACK << self.fallbacks, self.fallbacks + 1
        return Action.BACK_TO_PLAIN, [cause, Kind.BACK_TO_PLAIN]

    def _follow_path(self, step: Outcome) -> Ruling:
        if self.reference == math.inf:
            self.reference = step.before
        if self.plain_steps:
            return Action.ACCEPT, []
        if step.after < PROGRESS * self.reference:
            self._enter(self.target)
            return Action.ACCEPT, [Kind.ACCELERATING_AGAIN]
        # A slow path may yet arrive, so the two kinds of search take turns.
        self._enter(self.target if self.fallbacks % 2 else Search.NEAREST)
        return Action.BACK_TO_BEST, [Kind.BACK_TO_BEST]

    def _enter(self, mode: Search) -> None:
        self.mode, self.reference, self.relaxation = mode, math.inf, 1.0
        self.plain_steps = self.stagnation = self.failures = 0
