"""The report on a failed solve."""

import logging
import textwrap
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from ..collective import Communicator

# The attempts that are printed, at each end of a longer list.
SHOWN = 4


class Cause(str, Enum):
    """Why a solve has failed. Each value is its words."""

    NAN_IN_FUNCTION = "F is not defined at the initial guess"
    NAN_IN_OPERATOR = "the operator is not defined at the initial guess"
    SINGULAR = "the operator is singular"
    WRONG_JACOBIAN = "the operator is not the derivative of F"
    TOLERANCE = "the tolerance is below rounding or noise"
    LINEAR_SOLVER = "the linear solver is at fault"
    NO_SOLUTION = "there seems to be no solution"
    LIMIT = "the limit came too soon"
    FAR_GUESS = "the initial guess is too far from the solution"
    NOT_REPEATABLE = "F differs between two calls at the same x"
    UNKNOWN = "not known"


class Finding(NamedTuple):
    cause: Cause
    evidence: str
    advice: str


class Attempt(NamedTuple):
    """One method's part of a solve. ``least_norm`` is the least ‖F‖ that it reached."""

    method: str
    iterations: int
    operators: int
    least_norm: float


@dataclass(frozen=True)
class Diagnosis:
    """The report on a failed solve. It prints as the solver prints it.

    Attributes
    ----------
    cause, evidence, advice
        The likely cause, why we think so, and what to do.
    ending
        How the solve ended, in words.
    first_norm, best_norm
        ‖F‖ at the guess, and at the best iterate.
    attempts
        What was tried, in order.
    worst_field, worst_place
        The number of the field whose residual is worst at the best iterate, and words on where.
    """

    cause: Cause
    evidence: str
    advice: str
    ending: str
    first_norm: float
    best_norm: float
    attempts: list[Attempt]
    worst_field: int
    worst_place: str

    @property
    def summary(self) -> str:
        """For a solver's ``message``."""
        return "" if self.cause is Cause.UNKNOWN else f"likely cause: {self.cause.value}"

    def show(self, comm: Communicator) -> None:
        if comm.rank == 0:
            logging.getLogger("snes_aa").warning("%s", self)

    def __str__(self) -> str:
        tried = [
            method.replace(", with the given operator", "")
            + f": {_counted(iterations, 'iteration')}"
            + f", {_counted(operators, 'operator')}" * bool(operators)
            + f", least ‖F‖ {least:.1e}"
            for method, iterations, operators, least in self.attempts
        ]
        if len(tried) > 2 * SHOWN + 1:
            tried[SHOWN:-SHOWN] = [f"and {len(tried) - 2 * SHOWN} more"]
        rows = [("Tried", line) for line in tried[:1]] + [("", line) for line in tried[1:]]
        rows += [("Worst", self.worst_place), ("Cause", self.cause.value)]
        rows += [("Why", self.evidence), ("Try", self.advice)]
        norms = f"‖F‖ was {self.first_norm:.1e} at the guess, and {self.best_norm:.1e} at best"
        lines = [f"snes-aa did not converge ({self.ending}). {norms}."]
        for title, text in rows:
            head = f"  {title + ':' * bool(title):7}"
            lines += textwrap.wrap(text, 100, initial_indent=head, subsequent_indent=" " * 9)
        return "\n".join(lines)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
