"""Solving x = g(x) for a Python function g."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import collective
from ..collective import Communicator
from ..core import traps
from ..core.bounds import Box
from ..errors import unwrapping
from ..methods.anderson.spectrum import Dominant
from ..options import parsing, scopes
from ..options.values import Integer
from ..reasons import Reason
from ..records import Record
from .functions import UserFunction, call, check_callable, wants_to_stop
from .loop import Loop, Residual, residual
from .request import MAX_IT, Request
from .result import STOPPED, UNCHECKED, Result, joined, with_cause
from .values import leaves

KEYWORDS = ("max_it", "callback")
FACTS = scopes.Facts(is_snes=False, has_function=False, has_several_solves=False)


@unwrapping()
@traps.off()
def fixed_point(
    g: Callable[[Any], Any],
    x0: Any,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_it: int = MAX_IT,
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
        A number, an array of NumPy, JAX or PyTorch, a pandas Series or DataFrame, a PETSc Vec or a
        Firedrake Function. Or nested tuples and dicts of those, with a part for each field. It is
        not changed.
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
    request = Request(rtol, atol, bounds, objective, comm, options, FACTS, KEYWORDS)
    x0, loop = request.within_bounds(x0), Loop(request)

    def first_call(x: Any) -> tuple[int, Any]:
        check_callable("callback", callback)
        return parsing.checked("max_it", Integer(0), max_it), call(g, x)

    most, first = collective.on_all(request.comm_of(x0), partial(first_call, leaves.copy(x0)))
    loop.lay_out(x0, first)
    layout, box = loop.layout, request.box()
    user = UserFunction(g, "g(x)", layout, box, loop.settings.domain_errors)
    residual_at, image = partial(_residual_at, user, box), layout.flatten(first, "g(x)")
    loop.begin(layout.flatten(x0, "x"), image, residual_at, most)
    try:
        if loop.load_checkpoint():
            loop.resume(residual_at)
        else:
            loop.tell(loop.ask(), image)
        while True:
            x, records = loop.solve.iterates.current.x, loop.log.records
            stops = callback is not None and wants_to_stop(callback, layout, x, records[-1])
            if stops or loop.verdict.reason:
                break
            loop.tell(x := user.rounded(loop.ask()), *user.evaluate(x))
        loop.log.show_counts(evaluations=user.calls)
    finally:
        loop.log.close()
    loop.log.report_failures()
    if not loop.verdict.reason:
        return Result(layout.value(x), Reason.DIVERGED_MAX_IT, STOPPED, user.calls, records)
    return _result(loop, user, residual_at)


def _residual_at(user: UserFunction, box: Box | None, x: np.ndarray) -> np.ndarray:
    return residual(box, x := user.rounded(x), user.probe(x)[0])


def _result(loop: Loop, user: UserFunction, residual_at: Residual) -> Result:
    reason, counts, error = loop.verdict.reason, (user.calls, loop.log.records), user.last_error
    message = with_cause(loop.verdict, error, diagnosis := loop.diagnose(residual_at))
    x, dominant, stability = loop.solution(), loop.driver.spectrum.dominant, UNCHECKED
    if reason > 0 and loop.settings.check_stability == "always":
        stability = loop.stability(residual_at)
        if stability.mode is not None:
            repels = stability.verdict == "unstable" or dominant.repels
            dominant = Dominant(1 + stability.eigenvalue, repels)
            message = joined(message, dominant.warning * (dominant.warning not in message))
    return Result(x, Reason(reason), message, *counts, *dominant, diagnosis, stability)
