"""The examinations. Each names its cause only on evidence that rules out the later ones too."""

import math

import numpy as np

from ..reasons import LIMITS, Reason
from . import function, outline
from .case import Case
from .derivative import mismatch, wrong_jacobian
from .reach import full_step_serves, reach
from .report import Cause, Diagnosis, Finding
from .singular import singular

# All of these are by judgement.
# A solve that has reduced ‖F‖ by this factor has no singular operator or linear solver to blame.
CLOSE = 1e-5
# A linear solve is of no use if it leaves the first share of its right-hand side, and is beyond
# suspicion below the second.
USELESS, SOUND = 0.5, 0.05
# A solve that was allowed fewer iterations has not shown that it cannot converge.
FEW = 30
# A path says nothing of a solve that has left less than this share of the least residual on it.
BEYOND = 1e-2


def diagnose(case: Case) -> Diagnosis:
    """It never raises. An examination that does is passed over."""
    at_guess, at_best = case.residual(case.guess), case.residual(case.best)
    first, best = map(case.space.norm, (at_guess, at_best))
    finding = case.tried(function.unrepeatable, case, at_guess)
    if math.isfinite(first):
        field, place = case.tried(outline.worst, case, at_best) or (0, "not known")
        finding = finding or _examine(case, at_best, first, best) or _unknown(case)
    else:
        field, place = case.where(1.0 * ~np.isfinite(at_guess))
        finding = finding or function.undefined(case, at_guess, Cause.NAN_IN_FUNCTION)
    ending = next((each.name for each in Reason if each == case.reason), f"reason {case.reason}")
    return Diagnosis(*finding, ending, first, best, outline.attempts(case), field, place)


def _examine(case: Case, at_best: np.ndarray, first: float, best: float) -> Finding | None:
    tried = case.tried
    if finding := _limit(case):
        return finding
    # A limit with a checkpoint is a pause, and not worth several operators.
    if case.space.dtype.kind == "c" or (case.reason in LIMITS and case.settings.checkpoint):
        return tried(function.floor, case, at_best, first)
    is_stuck, is_close = best > first / 2, best < CLOSE * first
    finding = tried(function.floor, case, at_best, first) if is_close else None
    finding = finding or (tried(_undefined_operator, case) if is_stuck else None)
    if finding:
        return finding
    left = tried(case.left_by_a_solve, case.guess) or 0.0
    solver = case.linear.description() if case.linear else ""
    case.is_cut_short = bool(case.linear and case.linear.is_cut_short())
    finding = tried(singular, case, is_stuck, left) or tried(function.floor, case, at_best, first)
    finding = finding or tried(_linear_solver, case, left, is_stuck, solver)
    is_too_soon = case.reason in LIMITS and len(case.traces) < FEW
    return finding or (None if is_too_soon else tried(_by_the_path, case, left, best / first))


def _undefined_operator(case: Case) -> Finding | None:
    if not case.linear:
        return None
    is_built, probe = case.linear.set_up(case.guess), case.space.random(1)[0]
    image = case.linear.apply(probe) if is_built else probe * math.nan
    is_finite = math.isfinite(case.space.largest(image))
    return None if is_finite else function.undefined(case, image, Cause.NAN_IN_OPERATOR)


def _linear_solver(case: Case, left: float, is_stuck: bool, solver: str) -> Finding | None:
    """One solve at the guess has ``left`` this share of the residual. ``solver`` has its words."""
    if left < USELESS or (math.isfinite(left) and not is_stuck):
        return None
    # A wrong operator may well be one that no solver can invert.
    if not case.is_cut_short and (wrong := mismatch(case, case.guess)) and wrong.is_gross:
        return _unknown(case, f" A linear solve is of no use: {solver}. {wrong.words}")
    return _blame_linear_solver("At the initial guess", left, solver)


def _blame_linear_solver(where: str, left: float, description: str) -> Finding:
    outcome = f"leaves {left:.0%} of the residual" if math.isfinite(left) else "fails"
    return Finding(
        Cause.LINEAR_SOLVER,
        f"{where}, one linear solve {outcome}: {description}.",
        "Try a direct solver that pivots, such as MUMPS. If that converges, choose a stronger "
        "preconditioner, or allow more linear iterations.",
    )


def _limit(case: Case) -> Finding | None:
    """If the last third of the last method's turn was gaining, or a march was cut short."""
    if case.reason not in LIMITS:
        return None
    name = case.option("max_it" if case.reason == Reason.DIVERGED_MAX_IT else "max_funcs")
    if is_budget := "budget" in case.message:
        name = case.settings.flag("max_operators")
    # After a limit, the user's own iteration may have had a turn from the guess.
    turns = case.turns()
    for _, start, end in turns[-2:] if case.has_resorted else turns[-1:]:
        norms = np.fmin.accumulate([trace.function_norm for trace in case.traces[start:end]] or [0])
        least = np.fmin.reduce([trace.function_norm for trace in case.traces[:start]] + [np.inf])
        span = max(len(norms) // 3, 1)
        if len(norms) > 1 and norms[-1] < min(norms[-1 - span] / 2, least if is_budget else np.inf):
            rate = (norms[-1] / norms[-1 - span]) ** (1 / span)
            words = f"‖F‖ was still falling, by a factor of {rate:.2g} an iteration."
            return Finding(Cause.LIMIT, words, f"Raise {name}.")
    return None


def _by_the_path(case: Case, left: float, reduction: float) -> Finding:
    """The solve has multiplied ‖F‖ by ``reduction``."""
    wrong, path = mismatch(case, case.best), reach(case)
    remark = f" {wrong.words}" if wrong else ""
    if path and path.t < 1:
        end = "turn back at a fold" if path.turns else "go to infinity"
        words = (
            f"From the guess, the solutions of F(x) = (1 − t) F(guess) {end} at t = {path.t:.2f}"
        )
        if _was_marching(case) or reduction < BEYOND * (1 - path.t):
            return _unknown(case, f" {words}, but the solve was on its way beyond that.{remark}")
        return Finding(
            Cause.NO_SOLUTION,
            f"{words}, short of 1. There may still be one on another branch.",
            "Check the signs and sizes of the data. Lower the load, or find its limit with "
            f"{case.continuation}.",
        )
    if finding := _later_linear_solve(case):
        return finding
    if path and wrong and wrong.is_gross and left < USELESS:
        reached = " Steps that use differences of F in its place do reach a solution."
        return wrong_jacobian(case, wrong.words + reached)
    if path and not wrong and left < SOUND and not full_step_serves(case):
        could_do_more = case.settings.prefix is not None and case.settings.operator != "auto"
        return Finding(
            Cause.FAR_GUESS,
            "A full Newton step is of no use, but short steps along F(x) = (1 − t) F(guess) do "
            "reach a solution.",
            f"Get a closer guess, or raise the load by degrees with {case.continuation}."
            + f" {case.settings.flag('operator')} auto may do that for you." * could_do_more,
        )
    return _unknown(case, " There is a solution, which short steps reach." * bool(path) + remark)


def _later_linear_solve(case: Case) -> Finding | None:
    """Near a fold any solver may fail, so only one that is allowed too little is to blame."""
    failures = (event.details.get("reason") for event in case.events)
    if not (case.linear and Reason.DIVERGED_LINEAR_SOLVE in (case.reason, *failures)):
        return None
    left = case.left_by_a_solve(case.best)
    if left < USELESS or not case.linear.is_cut_short():
        return None
    return _blame_linear_solver("At the best iterate", left, case.linear.description())


def _was_marching(case: Case) -> bool:
    """Whether a limit has ended a first march in pseudo-time, which may only have been slow."""
    marches = [turn for turn in case.turns() if turn[0].startswith("pseudo-time")]
    last = case.turns()[-2 if case.has_resorted else -1 :][0]
    return case.reason in LIMITS and marches[:1] == [last]


def _unknown(case: Case, remark: str = "") -> Finding:
    if obstacles := ", ".join(dict.fromkeys(case.obstacles)):
        remark += f" Some could not be made on this problem ({obstacles})."
    return Finding(
        Cause.UNKNOWN,
        "None of our checks gave clear evidence." + remark,
        "Allow more iterations. " * (case.reason in LIMITS)
        + f"Solve an easier problem first, and reach this one with {case.continuation}.",
    )
