"""The examinations, in the order in which one cause would pass for another."""

import math

import numpy as np

from ..checks.differences import LENGTH
from ..core.events import Kind
from ..reasons import LIMITS, Reason
from .case import Case
from .derivative import mismatch
from .reach import reach
from .report import Attempt, Cause, Diagnosis, Finding
from .singular import singular

# All of these are by judgement.
# F is at its floor if a relative change of x by this much could cause it.
FLOOR = 1e-10
# A solve that has reduced ‖F‖ by this factor has no singular operator or linear solver to blame.
CLOSE = 1e-5
# A linear solve is of no use if it leaves this share of its right-hand side.
USELESS = 0.5
# With no other evidence, an operator is to blame only if it is off by this share.
GROSS = 0.3
# A solve that was allowed fewer iterations has not shown that it cannot converge.
FEW = 30


def diagnose(case: Case) -> Diagnosis:
    """It never raises. An examination that does is passed over."""
    with np.errstate(all="ignore"):
        at_guess, at_best = case.residual(case.guess), case.residual(case.best)
        first, best = map(case.space.norm, (at_guess, at_best))
        if math.isfinite(first):
            field, place = case.tried(_worst, case, at_best) or (0, "not known")
            finding = _examine(case, at_best, first, best) or _unknown(case)
        else:
            field, place = case.where(1.0 * ~np.isfinite(at_guess))
            finding = _undefined(case, at_guess, Cause.NAN_IN_FUNCTION)
    ending = next((each.name for each in Reason if each == case.reason), f"reason {case.reason}")
    return Diagnosis(*finding, ending, first, best, _attempts(case), field, place)


def _examine(case: Case, at_best: np.ndarray, first: float, best: float) -> Finding | None:
    tried = case.tried
    if finding := _limit(case):
        return finding
    # A limit with a checkpoint is a pause, and not worth several operators.
    if case.space.dtype.kind == "c" or (case.reason in LIMITS and case.settings.checkpoint):
        return tried(_floor, case, at_best, first)
    is_stuck, is_close = best > first / 2, best < CLOSE * first
    finding = tried(_undefined_operator, case) if is_stuck else None
    finding = finding or (tried(_floor, case, at_best, first) if is_close else None)
    finding = finding or tried(singular, case, is_stuck) or tried(_floor, case, at_best, first)
    finding = finding or tried(_linear_solver, case, case.guess, "At the initial guess")
    is_too_soon = case.reason in LIMITS and len(case.traces) < FEW
    return finding or (None if is_too_soon else tried(_by_the_path, case))


def _undefined(case: Case, values: np.ndarray, cause: Cause) -> Finding:
    is_bad, in_operator = ~np.isfinite(values), cause is Cause.NAN_IN_OPERATOR
    count, total = round(case.space.total(is_bad.sum())), sum(case.space.sizes)
    evidence = f"{count} of {total} rows are NaN or Inf, as {case.where(1.0 * is_bad)[1]}."
    if case.space.any(not np.isfinite(case.guess).all()):
        return Finding(cause, f"The guess itself is not finite. {evidence}", "Mend the guess.")
    term = case.tried(case.subject.undefined_term, case.guess, in_operator)
    return Finding(
        cause,
        f"{evidence} {term}" if term else evidence,
        "Start from a guess inside the domain, boundary values included, or regularise the term, "
        "as in sqrt(s + 1e-12).",
    )


def _undefined_operator(case: Case) -> Finding | None:
    if not case.linear:
        return None
    is_built, probe = case.linear.set_up(case.guess), case.space.random(1)[0]
    image = case.linear.apply(probe) if is_built else probe * math.nan
    is_finite = math.isfinite(case.space.largest(image))
    return None if is_finite else _undefined(case, image, Cause.NAN_IN_OPERATOR)


def _floor(case: Case, at_best: np.ndarray, first: float) -> Finding | None:
    space, best = case.space, case.space.norm(at_best)
    # Noise may stay as it is over so short a step, but then the stopping test has found it.
    share = 1e-6 if "at the floor" in case.message else FLOOR
    jiggled = case.inside(case.best * (1 + share * np.sign(space.random(1)[0].real)))
    change = space.norm(case.residual(jiggled) - at_best)
    if not best <= 2 * change < math.inf or (best > first / 2 and space.norm(case.guess) == 0):
        return None
    enough = 10 ** math.ceil(math.log10(3 * best)) if best else 0.0
    advice = f"The answer is as good as F allows. Set {case.option('atol')} {enough:.0e}"
    if enough < first / 10:
        advice += (
            f", or {case.option('rtol')} {10 ** math.ceil(math.log10(enough / first or 1)):.0e}"
        )
    return Finding(
        Cause.TOLERANCE,
        f"A relative change of {share:.0e} in x changes F by {change:.1e}, and all that is left of "
        f"F is {best:.1e}.",
        f"{advice}. If F holds an inner solve or a table, make that more exact.",
    )


def _linear_solver(case: Case, x: np.ndarray, where: str) -> Finding | None:
    subject, space = case.subject, case.space
    if not (case.linear and case.linear.set_up(x)):
        return None
    rhs = case.free(subject.function(x))
    left = space.norm(case.free(case.linear.apply(case.linear.solve(rhs))) - rhs) / (
        space.norm(rhs) or 1
    )
    if left < USELESS:
        return None
    outcome = f"leaves {left:.0%} of the residual" if math.isfinite(left) else "fails"
    return Finding(
        Cause.LINEAR_SOLVER,
        f"{where}, one linear solve {outcome}: {case.linear.description()}.",
        "Try a direct solver that pivots, such as MUMPS. If that converges, choose a stronger "
        "preconditioner, or allow more linear iterations.",
    )


def _limit(case: Case) -> Finding | None:
    """If the last third of the solve was gaining."""
    norms = np.fmin.accumulate([trace.function_norm for trace in case.traces] or [math.nan])
    span = max(len(norms) // 3, 1)
    if case.reason not in LIMITS or len(norms) < 2 or not norms[-1] < norms[-1 - span] / 2:
        return None
    name = case.option("max_it" if case.reason == Reason.DIVERGED_MAX_IT else "max_funcs")
    rate = (norms[-1] / norms[-1 - span]) ** (1 / span)
    return Finding(
        Cause.LIMIT,
        f"‖F‖ was still falling, by a factor of {rate:.2g} an iteration.",
        f"Raise {name}.",
    )


def _by_the_path(case: Case) -> Finding:
    wrong, path, flag = mismatch(case), reach(case), case.settings.flag
    if path and path.t < 1:
        end = "turn back at a fold" if path.turns else "go to infinity"
        return Finding(
            Cause.NO_SOLUTION,
            f"From the guess, the solutions of F(x) = (1 − t) F(guess) {end} at t = {path.t:.2f}, "
            "short of 1. There may still be one on another branch.",
            "Check the signs and sizes of the data. Lower the load, or find its limit with "
            "snes_aa.continuation.",
        )
    reached = " Steps that use differences of F in its place do reach a solution." * bool(path)
    if wrong and (path or wrong.share > GROSS):
        return Finding(
            Cause.WRONG_JACOBIAN,
            wrong.words + reached,
            f"Mend that block, or set {case.option('mf_operator')}. If it is meant as Picard's "
            f"operator, its iteration does not suit this problem: try {flag('operator')} auto.",
        )
    if path:
        return Finding(
            Cause.FAR_GUESS,
            "Short steps along F(x) = (1 − t) F(guess) do reach a solution.",
            "Get a closer guess, or raise the load by degrees with snes_aa.continuation."
            + f" {flag('operator')} auto may do that for you." * _could_do_more(case),
        )
    has_failed = any(e.details.get("reason") == Reason.DIVERGED_LINEAR_SOLVE for e in case.events)
    finding = _linear_solver(case, case.best, "At the best iterate") if has_failed else None
    return finding or _unknown(case, f" {wrong.words}" if wrong else "")


def _could_do_more(case: Case) -> bool:
    return case.settings.prefix is not None and case.settings.operator != "auto"


def _unknown(case: Case, remark: str = "") -> Finding:
    if obstacles := ", ".join(dict.fromkeys(case.obstacles)):
        remark += f" Some could not be made on this problem ({obstacles})."
    return Finding(
        Cause.UNKNOWN,
        "None of our checks gave clear evidence." + remark,
        "Allow more iterations. " * (case.reason in LIMITS)
        + "Solve an easier problem first, and reach this one with snes_aa.continuation.",
    )


def _worst(case: Case, function: np.ndarray) -> tuple[int, str]:
    """Fields have their own units, so each is set against what a change of x does to it."""
    space, fields = case.space, case.fields
    change = case.residual(case.differences.nudged(case.best, LENGTH)) - function
    residuals, changes = fields.norms(space, function, change)
    field = int(np.argmax(np.nan_to_num(residuals / changes)))
    field, place = case.where(np.where(fields.labels == field, abs(function), -1))
    return field, f"{place}, where |F| is {space.largest(function[fields.labels == field]):.1e}"


def _attempts(case: Case) -> list[Attempt]:
    begun = [(0, case.method)]
    begun += [(e.iteration, e.details["doing"]) for e in case.events if e.kind is Kind.ROW_BEGUN]
    built = [0, *(trace.operators for trace in case.traces)]
    attempts = []
    for (start, method), (end, _) in zip(begun, [*begun[1:], (len(case.traces), "")], strict=True):
        start, end = min(start, len(case.traces)), min(end, len(case.traces))
        norms = [trace.function_norm for trace in case.traces[start:end]]
        least = float(np.fmin.reduce([math.nan, *norms]))
        attempts.append(Attempt(method, end - start, built[end] - built[start], least))
    return attempts
