"""The one warning that a root may get for its stability."""

from typing import NamedTuple

from .findings import UNASKED, Findings


class Caution(NamedTuple):
    """What is so, and what to do about it. The same ``advice`` is given once for each solver."""

    words: str
    advice: str


def caution(
    found: Findings, mass: str, target: str, is_safe: bool = True, is_by_guess: bool = False
) -> Caution | None:
    """``mass`` is how to give one, and ``target`` how to ask for a stable root, if need be."""
    remedy = f". Give the true one with {mass}"
    if found.verdict == "unstable":
        return _of_instability(found, remedy, target)
    if target:
        return None
    if is_by_guess:
        return Caution("a guessed time derivative has chosen this solution", remedy)
    if not is_safe:
        return Caution("the guess may not lead to this solution", ", but the march failed")
    if found.verdict == "not checked" and found.reason != UNASKED:
        advice = f": {found.reason}" + remedy * ("guess" in found.reason)
        return Caution("the stability of this solution could not be checked", advice)
    return None


def _of_instability(found: Findings, remedy: str, target: str) -> Caution:
    first = found.modes[0]
    words = f"a growth rate of {first.rate.real:.2g}"
    if first.is_real:
        words = f", with {words}"
    else:
        words = f": it oscillates, with a frequency of {first.rate.imag:.3g} and {words}"
    advice = f". For a stable one, set {target}" if target else ", and no stable one was found"
    if not found.escape:
        advice = ". Past a Hopf point, only time stepping shows what happens"
    elif found.is_guessed:
        advice += ". An equation such as Helmholtz's has no time derivative, and ours is a guess"
        advice += remedy
    elif found.all_grow:
        advice += ". The flow is M x′ = −F: if F is the right-hand side, negate the mass"
    return Caution(f"this solution is unstable{words}", advice)
