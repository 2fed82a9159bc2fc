"""What `fixed_point` and `root` return."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..checks.stability import Stability
from ..checks.stability.findings import UNASKED
from ..checks.stopping import Verdict
from ..diagnosis import Diagnosis
from ..reasons import Reason
from ..records import Record

UNCHECKED = Stability(reason=UNASKED)
STOPPED = "the callback has stopped the solve"
# What stands for the attributes of SciPy's OptimizeResult.
OF_SCIPY = {"success": "converged", "status": "reason", "nfev": "evaluations", "njev": "operators"}
OF_SCIPY |= {"nit": "len(history) - 1", "fun": "your function at x"}


@dataclass(frozen=True)
class Result:
    """The end of a solve by `fixed_point` or `root`, converged or not.

    Attributes
    ----------
    x
        The solution. After a failure it is the best iterate.
    reason, message
        Why the solve ended, as a SNES would say it, and sometimes in words too.
    evaluations
        The calls of g or F, those for differences included.
    history
        One `Record` for each iteration.
    eigenvalue, repels
        An estimate of g's dominant eigenvalue at the solution, which is NaN if the history cannot
        say, and whether that shows the solution to repel plain iteration.
    diagnosis
        After a failure, the report on it. Its calls are not among the ``evaluations``.
    stability
        What a check has found. After the solve, its calls are not counted either. For a fixed
        point its eigenvalue is that of g − x, and ``eigenvalue`` is then 1 more.
    operators
        The Jacobians that `root` has built.
    """

    x: Any
    reason: Reason
    message: str
    evaluations: int
    history: list[Record]
    eigenvalue: complex = math.nan
    repels: bool = False
    diagnosis: Diagnosis | None = None
    stability: Stability = UNCHECKED
    operators: int = 0

    @property
    def converged(self) -> bool:
        return self.reason > 0

    def __repr__(self) -> str:
        message = f", message={self.message!r}" if self.message else ""
        outcome = f"reason={self.reason.name}{message}, evaluations={self.evaluations}"
        return f"Result(x={self.x!r}, {outcome})"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = f". In its place, use {OF_SCIPY[name]}" if name in OF_SCIPY else ""
            raise AttributeError(f"a Result has no {name}{hint}")


def joined(*messages: str) -> str:
    return "; ".join(filter(None, messages))


def with_cause(verdict: Verdict, error: object, diagnosis: Diagnosis | None) -> str:
    """Its message, with the last ``error`` of the user's function if that has ended the solve."""
    is_theirs = verdict.reason == Reason.DIVERGED_FUNCTION_DOMAIN
    message = f"{verdict.message}: {error}" if is_theirs else verdict.message
    return joined(message, diagnosis.summary if diagnosis else "")
