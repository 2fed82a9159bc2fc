"""What to do when a step fails, or progress stops. docs/defaults.md explains these rules."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from ...core.events import Kind

# All of these were fitted on the suite.
# One step may multiply ‖w‖ by so much. A plain step gets more room, as its column is worth having.
GROWTH_ACCELERATED, GROWTH_PLAIN = 1e2, 1e10
# All steps together may multiply the least ‖w‖ by so much.
RUNAWAY = 1e16
# So many failures in a row make a dead end, and on plain iteration's path the end of the solve.
DEAD_END, MOST_FAILURES = 3, 12
# Progress is a fall of ‖w‖ by this factor, and a stall is so many steps without it.
PROGRESS, PATIENCE, LINEAR_PATIENCE = 0.9, 50, 200
FIRST_FALLBACK = 25
# A plain step is unstable if it multiplies ‖w‖ by so much, with a smaller cosine than this.
UNSTABLE, ALIGNED = 1.5, 0.8


class Mode(str, Enum):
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

    ``is_on_path`` says that plain steps alone led to where it began, and ``change`` is ‖f‖.
    ``foreseen`` is the ‖w‖ that the model expected of a step away from a repelling point.
    ``is_linear`` says that the map has long behaved as a linear one would.
    """

    is_accelerated: bool
    is_on_path: bool
    length: float
    change: float
    before: float
    after: float
    least: float
    foreseen: float = math.nan
    is_linear: bool = False

    @property
    def cosine(self) -> float:
        """That of the angle between w before the step and after it."""
        if not self.before * self.after:
            return 1.0
        ratio, change = self.after / self.before, self.change / self.before
        return (1 + ratio * ratio - change * change) / (2 * ratio)


@dataclass(slots=True)
class Recovery:
    """Judges each step, and says what the next may be.

    Attributes
    ----------
    target, mode
        The mode that the user asked for, and the present one.
    plain_steps, relaxation
        So many of the next steps must be plain ones, multiplied by this.
    radius
        No accelerated step may be longer.
    reference, stagnation
        ‖w‖ when progress was last made, and the steps since.
    height
        The first ‖w‖, or the greatest that a step away from a repelling point has led to.
    path_start, path_is_smooth, path_is_lost
        ‖w‖ where the fallback began, whether w has kept its direction since, and whether plain
        iteration has been seen to fail or to blow up.
    """

    target: Mode = Mode.ATTRACTING
    mode: Mode = Mode.ATTRACTING
    plain_steps: int = 0
    relaxation: float = 1.0
    radius: float = math.inf
    failures: int = 0
    reference: float = math.inf
    stagnation: int = 0
    height: float = 0.0
    fallbacks: int = 0
    path_start: float = math.nan
    path_is_smooth: bool = True
    path_is_lost: bool = False

    def judge(self, step: Outcome) -> Ruling:
        """Unless it `discards` the step, take that first."""
        self.plain_steps = max(self.plain_steps - 1, 0)
        if self.discards(step):
            return self._reject(step)
        self.failures, self.relaxation, self.radius = 0, 1.0, 2 * self.radius
        if step.after > RUNAWAY * step.least > 0:
            return self._give_way(step)
        if self.mode == Mode.FALLBACK:
            return self._follow_path(step)
        is_replacement = not (step.is_accelerated or math.isnan(step.foreseen))
        if is_replacement and step.after > UNSTABLE * step.before and step.cosine < ALIGNED:
            self.mode = Mode.NEAREST
            return Action.ACCEPT, [Kind.PLAIN_STEPS_UNSTABLE, Kind.SEEKING_ANY]
        self.reference = min(self.reference, step.before / PROGRESS)
        # Progress is measured afresh from each new height that an escape reaches.
        self.height = self.height or step.before
        if is_new_height := not math.isnan(step.foreseen) and step.after > 2 * self.height:
            self.height = step.after
        if step.after < PROGRESS * self.reference or is_new_height:
            self.reference, self.stagnation = step.after, 0
        elif step.before < step.after < 1.2 * step.foreseen and step.foreseen > 1.05 * step.before:
            # Leaving a repelling point as planned is no stall.
            pass
        elif step.is_accelerated or not step.is_on_path:
            # Plain steps alone, however slow, are no stall of ours.
            self.stagnation += 1
        if self.stagnation >= (LINEAR_PATIENCE if step.is_linear else PATIENCE):
            return self._fall_back(Kind.STALLED)
        return Action.ACCEPT, []

    def restored(self, state: dict[str, Any]) -> "Recovery":
        """The stored one, unless that was after another target."""
        if state.get("target") != self.target:
            return self
        return replace(Recovery(**state), target=self.target, mode=Mode(state["mode"]))

    @staticmethod
    def discards(step: Outcome) -> bool:
        growth = GROWTH_ACCELERATED if step.is_accelerated else GROWTH_PLAIN
        return math.isnan(step.after) or step.after > growth * step.before > 0

    def _reject(self, step: Outcome) -> Ruling:
        self.failures, self.stagnation = self.failures + 1, self.stagnation + 1
        if self.failures > DEAD_END and not (step.is_on_path or self.path_is_lost):
            return self._fall_back(Kind.DEAD_END)
        if self.failures > MOST_FAILURES:
            return Action.GIVE_UP, [Kind.SHORTER_STEPS_FAIL]
        self.plain_steps = max(self.plain_steps, 1)
        if step.is_accelerated:
            self.radius = step.length / 4
        else:
            self.relaxation /= 4
        return Action.REJECT, [Kind.STEP_REJECTED]

    def _give_way(self, step: Outcome) -> Ruling:
        """Nothing that attracts has been found."""
        was_attracting = self.mode == Mode.ATTRACTING
        if self.path_is_lost and not was_attracting:
            return Action.GIVE_UP, [Kind.RAN_AWAY]
        self.path_is_lost |= step.is_on_path and not step.is_accelerated
        if self.mode == Mode.NEAREST and not self.path_is_lost:
            return self._fall_back(Kind.RAN_AWAY)
        self._enter(Mode.NEAREST)
        return Action.BACK_TO_BEST, [Kind.RAN_AWAY, Kind.SEEKING_ANY]

    def _fall_back(self, cause: Kind) -> Ruling:
        if self.path_is_lost:
            self._enter(Mode.NEAREST)
            return Action.BACK_TO_BEST, [cause, Kind.BACK_TO_BEST]
        self._enter(Mode.FALLBACK)
        self.plain_steps, self.fallbacks = FIRST_FALLBACK << self.fallbacks, self.fallbacks + 1
        self.path_start, self.path_is_smooth = math.nan, True
        return Action.BACK_TO_PLAIN, [cause, Kind.BACK_TO_PLAIN]

    def _follow_path(self, step: Outcome) -> Ruling:
        if math.isnan(self.path_start):
            self.path_start = step.before
        self.path_is_smooth &= step.cosine > 0
        if self.plain_steps:
            return Action.ACCEPT, []
        if step.after < PROGRESS * self.path_start and self.path_is_smooth:
            self._enter(self.target)
            return Action.ACCEPT, [Kind.ACCELERATING_AGAIN]
        # A slow, smooth path may yet arrive, so the two kinds of search take turns.
        self._enter(self.target if self.path_is_smooth and self.fallbacks % 2 else Mode.NEAREST)
        return Action.BACK_TO_BEST, [Kind.BACK_TO_BEST]

    def _enter(self, mode: Mode) -> None:
        self.mode, self.reference, self.radius, self.relaxation = mode, math.inf, math.inf, 1.0
        self.plain_steps = self.stagnation = self.failures = 0
