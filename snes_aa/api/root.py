"""Solving F(x) = 0 for a Python function F."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import collective
from ..arrays.evaluation import Evaluator
from ..arrays.jacobians import ByDifferences
from ..arrays.operator import ArrayOperator
from ..arrays.problem import ArrayProblem, mass_of
from ..arrays.solve import ArrayHost, ArraySolve
from ..core import traps
from ..errors import SetupError, unwrapping
from ..files.logs import Log
from ..options import parsing, scopes
from ..options.values import Integer
from ..reasons import Reason
from ..records import Record
from .functions import UserFunction, call, check_callable, wants_to_stop
from .request import MAX_IT, Request
from .result import STOPPED, Result, joined, with_cause
from .values import leaves, matrices
from .values.layout import Layout
from .values.subject import FunctionSubject

KEYWORDS = ("max_it", "jac", "sparsity", "mass", "callback")
FACTS = scopes.Facts(is_snes=False, has_several_solves=False, is_firedrake=False)


@unwrapping()
@traps.off()
def root(
    F: Callable[[Any], Any],
    x0: Any,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_it: int = MAX_IT,
    *,
    jac: Callable[[Any], Any] | bool | None = None,
    sparsity: Any = None,
    bounds: tuple[Any, Any] | None = None,
    mass: Any = None,
    objective: Callable[[Any], float] | None = None,
    domain_errors: Any = (ValueError, ArithmeticError),
    callback: Callable[[Any, Record], object] | None = None,
    **options: Any,
) -> Result:
    """Solve F(x) = 0 in one process, by the methods of ``operator auto``.

    Parameters
    ----------
    F, x0
        As g and x0 for `fixed_point`, but no Vec or Function. F returns a value like x.
    rtol, atol, max_it
        The tolerances on ‖F‖, and the most iterations.
    jac
        A function of x that returns the Jacobian: an array, a sparse matrix or a LinearOperator.
        It acts on all the entries of x, part after part and row after row. With True, F returns
        the pair (F, Jacobian). With none, F is differenced.
    sparsity
        A matrix that is nonzero wherever the Jacobian may be. Differences then go by colouring.
    bounds
        (lower, upper). F is never called outside them, and need not be zero in an entry that it
        presses against one.
    mass
        M in M x′ = −F(x), for ``target="stable"``: a matrix, or a number or a value like x for its
        diagonal.
    objective, domain_errors, callback, **options
        As for `fixed_point`.
    """
    if options.pop("comm", None) is not None or leaves.is_petscs(x0):
        raise SetupError(
            "root is serial, and takes no comm, Vec or Function. For those, give F to a SNES and "
            "set -snes_type aa"
        )
    if options.get("lag") != "off" and options.get("preset") != "plain":
        options["operator"] = options.get("operator") or "auto"
    options = {"reuse": 0} | options | {"domain_errors": domain_errors}
    request = Request(rtol, atol, bounds, objective, None, options, FACTS, KEYWORDS)
    max_it = parsing.checked("max_it", Integer(0), max_it)
    check_callable("callback", callback)
    if jac is True:
        F, jac = (pair := _Pair(F)).function, pair.jacobian
    jac = None if jac is False else jac
    check_callable("jac", jac, "a function of x, or True")
    if jac and sparsity is not None:
        raise SetupError("sparsity is for differences of F, so it cannot be given with jac")

    x0 = request.within_bounds(x0)
    request.lay_out(x0, first := call(F, leaves.copy(x0)), "F(x)")
    layout = request.layout
    solve, log = request.start(layout.flatten(x0, "x"))
    try:
        user = UserFunction(F, "F(x)", layout, solve.box, solve.settings.domain_errors)
        evaluator = Evaluator(solve, user)
        evaluator.give(solve.guess, layout.flatten(first, "F(x)"))
        host = ArrayHost(evaluator, request.tolerances(max_it))
        host.has_own_limit, host.reals_per_entry = max_it != MAX_IT, layout.reals_per_entry
        if callback:
            log.listener = partial(_call_back, callback, layout, host)
        problem = _problem(evaluator, layout, jac, sparsity, mass)
        return _result(ArraySolve(problem, host, request.accelerator, log), user, layout, log)
    except _Stopped as stop:
        counts = user.calls, log.records
        x, operators = layout.value(stop.x), evaluator.operators
        return Result(x, Reason.DIVERGED_MAX_IT, STOPPED, *counts, operators=operators)
    finally:
        log.close()


def _problem(
    evaluator: Evaluator, layout: Layout, jac: Any, sparsity: Any, mass: Any
) -> ArrayProblem:
    layout.space.keeps_random = True
    if jac:
        operator = ArrayOperator(evaluator, partial(_jacobian, jac, layout), "the given Jacobian")
    else:
        pattern = None if sparsity is None else matrices.pattern(layout, sparsity)
        build = ByDifferences(evaluator, pattern)
        operator = ArrayOperator(evaluator, build, "differences of F", build.cost)
    given = None if mass is None else mass_of(layout.space, matrices.mass(layout, mass))
    return ArrayProblem(evaluator, operator, not jac, given)


def _jacobian(jac: Any, layout: Layout, x: np.ndarray, function: np.ndarray) -> Any:
    return matrices.on_long_vectors(layout, call(jac, layout.value(x)), "jac(x)")


def _result(run: ArraySolve, user: UserFunction, layout: Layout, log: Log) -> Result:
    stop = run.run()
    assert stop.point
    (reason, message, _, is_doubtful), point = stop.verdict, stop.point.copy()
    calls, error, operators = user.calls, user.last_error, run.problem.operators_built
    log.show_counts(residuals=calls, operators=operators)
    log.report_failures()
    ending: dict[str, Any] = {"operators": operators}
    if reason > 0:
        found, caution = run.stability(point)
        ending["stability"] = found.public(layout.value)
        for words in filter(None, (message * is_doubtful, "".join(caution or ()))):
            collective.warn(layout.comm, words)
        message = joined(message, caution.words if caution else "")
    else:
        subject = FunctionSubject(run.problem.function_at, layout)
        diagnosis = ending["diagnosis"] = run.diagnosis(subject, stop)
        message = with_cause(stop.verdict, error, diagnosis)
        if diagnosis and run.solve.settings.diagnose != "quiet":
            diagnosis.show(layout.comm)
    dominant = run.driver.spectrum.dominant
    x = layout.value(point.x)
    return Result(x, Reason(reason), message, calls, log.records, *dominant, **ending)


class _Stopped(BaseException):
    """It passes all that catches the errors of optional work."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x


def _call_back(callback: Any, layout: Layout, host: ArrayHost, record: Record) -> None:
    if wants_to_stop(callback, layout, host.shown.x, record):
        raise _Stopped(host.shown.x)


class _Pair:
    """A function that returns F and its Jacobian together, as two."""

    def __init__(self, both: Callable[[Any], Any]) -> None:
        self._both, self._x, self._jacobian = both, np.zeros(0), None

    def function(self, x: Any) -> Any:
        entries, pair = leaves.entries(x), self._both(x)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise SetupError("with jac=True, F must return the pair (F, Jacobian)")
        self._x, self._jacobian = entries, pair[1]
        return pair[0]

    def jacobian(self, x: Any) -> Any:
        if not np.array_equal(leaves.entries(x), self._x):
            self.function(x)
        return self._jacobian
