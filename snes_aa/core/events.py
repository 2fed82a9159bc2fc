"""What happens in a solve, as data. Each event prints as the words that the monitor shows."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from ..reasons import FAILURES
from ..records import Record


class Kind(Enum):
    """Each value is the event's words, with a place for each of its details."""

    FAILED = "{failure}"
    VERDICT = "{message}"
    NORM_ESTIMATED = "norm estimated from F"
    STEP_REJECTED = "step rejected"

    REWEIGHED = "fields reweighed"
    CARRIED_HISTORY_DROPPED = "carried history dropped"
    BACKWARD_STEP_REPLACED = "backward step replaced"
    TIME_STEP_TAKEN = "backward step replaced by a time step of {time:.2g}"
    REPLACED_FOR_OBJECTIVE = "step replaced for the objective"
    SHORTENED_FOR_OBJECTIVE = "step shortened for the objective"

    STALLED = "stalled"
    DEAD_END = "dead end"
    RAN_AWAY = "the residual ran away"
    SHORTER_STEPS_FAIL = "shorter steps fail too"
    SEEKING_ANY = "now seeking any fixed point"
    BACK_TO_BEST = "back to the best iterate"
    BACK_TO_PLAIN = "back on plain iteration's path"
    ACCELERATING_AGAIN = "accelerating again"

    OPERATOR_BUILT = "operator built: {cause.value}"
    OPERATOR_BELIED = "F does not bear out the old operator"
    STEP_PREDICTED = "step predicted from earlier solves"
    PREDICTION_BELIED = "the prediction has missed; back at the guess"
    STEP_SHORTENED = "step shortened to {length:.2g}"
    STEP_FAILED = "the step failed"
    STEPS_KEEP_FAILING = "steps keep failing"
    ITERATION_STALLED = "the iteration has stalled"
    FULL_STEP_WORKS = "a full step works"
    NEWTON_FAILED = "Newton failed; next try below {threshold:.1e}"
    ROW_BEGUN = "now {doing}"
    RAISED = "{error} was raised"

    PSEUDO_STEP = "τ = {time:.2g}"
    GUESS_NUDGED = "the guess was nudged"
    BOUNDARY_VALUES_EASED = "the boundary values were taken in by degrees"
    NO_START_FOUND = "no start was found near the guess"
    UNSTABLE_ROOT = "this root is unstable, with a growth rate of {rate:.2g}"
    UNSAFE_ROOT = "the guess may not lead to this root"
    ON_HOMOTOPY = "t = {t:.6g}"
    HOMOTOPY_ENDED = "the homotopy {outcome}"
    COARSE_START = "a start was carried up from a coarser mesh"
    NO_COARSE_START = "the coarser mesh gave no start"
    BACK_AT_GUESS = "back at the initial guess"


class Rebuild(Enum):
    """Why an operator is built."""

    NONE_YET = "there was none"
    ROW_BEGUN = "a turn begins"
    SURVEYED = "it is tested, once"
    MISFITS = "the last solve's does not fit here"
    RESTARTED = "the solve was restarted"
    MOVED_FAR = "the iterate has moved far"
    RESIDUAL_GREW = "the residual grew"
    STEPS_GROW = "the steps are growing"
    STEP_SHORTENED = "the step was shortened"
    NO_LAG = "every step has its own"
    ACTIVE_SET_CHANGED = "other bounds are active"
    SLOW_PROGRESS = "progress is slow"
    FEW_ITERATIONS_LEFT = "few iterations are left"
    LINEAR_SOLVE_FAILED = "the linear solve failed"
    INEXACT_STEP_FAILED = "an inexact step failed"


@dataclass(frozen=True, slots=True)
class Event:
    kind: Kind
    details: dict[str, Any]
    iteration: int

    def __str__(self) -> str:
        if self.kind is Kind.FAILED:
            return FAILURES[self.details["reason"]]
        return self.kind.value.format_map(self.details)


class Journal:
    """The events of one solve, in order."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._iteration = self._written = 0

    def note(self, kind: Kind, **details: Any) -> None:
        self.events.append(Event(kind, details, self._iteration))

    def end_iteration(self, record: Record) -> None:
        """Put into its record the words for all that has happened since the last."""
        for event in self.events[self._written :]:
            record.note(str(event))
        self._iteration, self._written = record.iteration + 1, len(self.events)
