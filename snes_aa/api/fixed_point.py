"""Solving x = g(x) for a Python function g."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks.stability import Stability
from ..checks.stability.findings import UNASKED
from ..collective import Communicator
from ..core import traps
from ..diagnosis import Diagnosis
from ..errors import Abort, SetupError, is_domain_error, original_error, unwrapping
from ..methods.anderson.spectrum import Dominant
from ..options import parsing
from ..options.values import Integer
from ..reasons import Reason
from ..records import Record
from .loop import Loop
from .values import leaves
from .values.layout import TurnedComplex

Kinds = tuple[type[BaseException], ...]
UNCHECKED = Stability(reason=UNASKED)


@dataclass(frozen=True)
class Result:
    """The end of a `fixed_point` solve, converged or not.

    Attributes
    ----------
    x
        The solution. After a failure it is the best iterate.
    reason, message
        Why the solve ended, as a SNES would say it, and sometimes in words too.
    evaluations
        The calls of g.
    history
        One `Record` for each iteration.
    eigenvalue, repels
        An estimate of g's dominant eigenvalue at the solution, which is NaN if the history cannot
        say, and whether that shows the solution to repel plain iteration.
    diagnosis
        After a failure, the report on it. Its calls of g are not among the ``evaluations``.
    stability
        What ``check_stability="always"`` has found, with calls of g that are not counted either.
        Its eigenvalue is that of g − x, and ``eigenvalue`` is then 1 more.
    """

    x: Any
    reason: Reason
    message: str
    evaluations: int
    history: list[Record]
    eigenvalue: complex
    repels: bool
    diagnosis: Diagnosis | None = None
    stability: Stability = UNCHECKED

    @property
    def converged(self) -> bool:
        return self.reason > 0

    def __repr__(self) -> str:
        message = f", message={self.message!r}" if self.message else ""
        outcome = f"reason={self.reason.name}{message}, evaluations={self.evaluations}"
        return f"Result(x={self.x!r}, {outcome})"


@unwrapping()
@traps.off()
def fixed_point(
    g: Callable[[Any], Any],
    x0: Any,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_it: int = 10_000,
    *,
    bounds: tuple[Any, Any] | None = None,
    objective: Callable[[Any], float] | None = None,
    domain_errors: Any = (ValueError, ArithmeticError),
    comm: Communicator | None = None,
    callback: Callable[[Any, Record], object] | None = None,
    **options: Any,
) -> Result:
    """Solve x = g(x) by Anderson acceleration. Call it on every rank.

    Parameters
    ----------
    g
        It gets a new value each time, which it may change or keep. A NaN in its result says that
        x is outside its domain.
    x0
        A number, an array, a pandas Series or DataFrame, a PETSc Vec or a Firedrake Function. Or
        tuples and dicts of those, to any depth, with a part for each field. It is not changed.
    rtol, atol, max_it
        The tolerances on ‖g(x) − x‖, and the most iterations.
    bounds
        (lower, upper), each None, a number or a value like x. g is never called outside them, and
        the solution is a fixed point of g cut back to them.
    objective
        A function of x that the solution minimises. Steps that would raise it are shortened.
    domain_errors
        The exceptions that say the same as a NaN. At ``x0`` they are raised as any other is.
    comm
        Give a communicator if each array is one rank's piece of a longer one.
    callback
        It is given a copy of each iterate, the guess included, and its `Record`. To end the solve
        there, it raises ``StopIteration``.
    **options
        Any ``-snes_aa_`` option, by its short name.
    """
    options |= {"domain_errors": domain_errors}
    loop = Loop(rtol, atol, bounds, objective, comm, options, has_several_solves=False)
    max_it, user_map = parsing.checked("max_it", Integer(0), max_it), _Map(g, loop)
    if not (callback is None or callable(callback)):
        raise SetupError(f"callback must be a function, not this {type(callback).__name__}")
    x0 = loop.within_bounds(x0)
    image = user_map.call(leaves.copy(x0))
    loop.begin(x0, image, user_map.residual_at, max_it)
    try:
        if loop.load_checkpoint():
            loop.resume(user_map.residual_at)
        else:
            loop.tell(loop.ask(), loop.layout.flatten(image, "g(x)"))
        while (stopped_at := _call_back(callback, loop)) is None and not loop.verdict.reason:
            loop.tell(*user_map.evaluate(loop.ask()))
        loop.log.show_counts(evaluations=user_map.calls)
    finally:
        loop.log.close()
    loop.log.report_failures()
    reason, message, *_ = loop.verdict
    counts = user_map.calls, loop.log.records
    if not reason:
        words = "the callback has stopped the solve"
        return Result(
            stopped_at, Reason.DIVERGED_MAX_IT, words, *counts, *loop.driver.spectrum.dominant
        )
    if reason == Reason.DIVERGED_FUNCTION_DOMAIN:
        message = f"{message}: {user_map.last_error}"
    if diagnosis := loop.diagnose(user_map.residual_at):
        message = "; ".join(filter(None, (message, diagnosis.summary)))
    x, dominant, stability = loop.solution(), loop.driver.spectrum.dominant, UNCHECKED
    if reason > 0 and loop.settings.check_stability == "always":
        stability = loop.stability(user_map.residual_at)
        if stability.mode is not None:
            value = 1 + stability.eigenvalue
            dominant = Dominant(value, stability.verdict == "unstable" or dominant.repels)
            message = (
                message
                if dominant.warning in message
                else "; ".join(filter(None, (message, dominant.warning)))
            )
    return Result(x, Reason(reason), message, *counts, *dominant, diagnosis, stability)


def _call_back(callback: Callable[[Any, Record], object] | None, loop: Loop) -> Any:
    """The iterate, if the callback wants to stop there on any rank."""
    if callback is None:
        return None
    layout, x = loop.layout, loop.solve.iterates.current.x
    try:
        value = layout.value(x)
        with traps.theirs():
            callback(value, loop.log.records[-1])
        stops = False
    except StopIteration:
        stops = True
    return layout.value(x) if layout.space.any(stops) else None


class _Map:
    """The user's g, on long vectors."""

    def __init__(self, g: Callable[[Any], Any], loop: Loop) -> None:
        self._g, self._loop = g, loop
        self.calls, self.last_error = 0, ""
        self._error: Exception | None = None

    def call(self, x: Any) -> Any:
        self.calls += 1
        with traps.theirs():
            return self._g(x)

    def evaluate(self, x: np.ndarray, kinds: Kinds = ()) -> tuple[np.ndarray, np.ndarray, int]:
        """x as g saw it, g(x), and why that failed, or 0."""
        loop, kinds = self._loop, kinds or self._loop.settings.domain_errors
        layout, box = loop.layout, loop.solve.box
        x, failure = layout.rounded(np.clip(x, *box) if box else x), ""
        self._error = None
        try:
            image = self.call(layout.value(x))
        except Exception as error:
            if not is_domain_error(error, kinds):
                raise
            failure, self._error = repr(original_error(error)), error
        if not (failure := max(layout.comm.allgather(failure))):
            try:
                return x, layout.flatten(image, "g(x)"), 0
            except TurnedComplex as error:
                if not kinds:
                    raise
                failure = str(error)
        self.last_error = failure
        return x, np.full_like(x, np.nan), Reason.DIVERGED_FUNCTION_DOMAIN

    def residual_at(self, x: np.ndarray) -> np.ndarray:
        """For a probe. Any error counts as NaN, unless it does not come again at the same x: the
        user then means to end the solve."""
        with traps.off():
            rounded, image, failure = self.evaluate(x, (Exception,))
            error, loop = self._error, self._loop
            is_undeclared = error and not is_domain_error(error, loop.settings.domain_errors)
            if (
                failure
                and loop.layout.space.any(is_undeclared)
                and not self.evaluate(x, (Exception,))[2]
            ):
                raise Abort(
                    error or RuntimeError(f"g has raised {self.last_error} on another rank")
                )
        return loop.residual(rounded, image)
