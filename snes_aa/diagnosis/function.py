"""The faults of F itself: where it is not defined, not repeatable, or at its floor."""

import math

import numpy as np

from .case import Case
from .report import Cause, Finding

# All of these are by judgement.
# F is at its floor if a relative change of x by this much could cause it.
FLOOR = 1e-10
# Two calls that differ by less than this share of F are only noisy.
NOISE = 1e-3
# An x that has grown by this factor may owe its floor to its size alone.
RUN_OFF = 100


def unrepeatable(case: Case, at_guess: np.ndarray) -> Finding | None:
    """It has been called at the best iterate since it gave ``at_guess``."""
    space, again = case.space, case.residual(case.guess)
    now, then = space.norm(at_guess), case.first_norm
    if math.isfinite(then) and not math.isfinite(now):
        words = f"‖F‖ at the guess was {then:.1e} when the solve began, and is now not finite."
    elif (change := space.norm(again - at_guess)) > NOISE * min(now, then if then > 0 else now):
        words = f"Two calls at the guess differ by {change:.1e}, where ‖F‖ is {now:.1e}."
    elif case.is_meant_to_stay and abs(now - then) > NOISE * then:
        words = f"‖F‖ at the guess was {then:.3e} when the solve began, and is now {now:.3e}."
    else:
        return None
    return Finding(
        Cause.NOT_REPEATABLE,
        words,
        "Look for a vector that is added to and never zeroed, for state that F updates at each "
        "call, for an inner solver that starts from its last result, and for random numbers.",
    )


def undefined(case: Case, values: np.ndarray, cause: Cause) -> Finding:
    is_bad, in_operator = ~np.isfinite(values), cause is Cause.NAN_IN_OPERATOR
    count, total = round(case.space.total(is_bad.sum())), sum(case.space.sizes)
    if not count:
        words = f"Its entries reach {case.space.largest(values):.0e}, so that its norm overflows."
        return Finding(cause, words, "Start from a closer guess, or rescale F.")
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


def floor(case: Case, at_best: np.ndarray, first: float) -> Finding | None:
    space, best = case.space, case.space.norm(at_best)
    if best > NOISE * first and space.norm(case.best) > RUN_OFF * space.norm(case.guess):
        return None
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
