"""The one warning that a root may get for its stability."""

from typing import NamedTuple

from .findings import UNASKED, Findings

# With so many growing modes and none that decays, the flow may be running backward.
MANY = 6


class Caution(NamedTuple):
    """What is so, and what to do about it. The same ``advice`` is given once for each solver."""

    words: str
    advice: str


def caution(
    found: Findings, mass: str, target: str, is_safe: bool = True, is_by_guess: bool = False
) -> Caution | None:
    """``mass`` is how to give one. ``target`` is how to ask for a stable root, if that is not done."""
    remedy = f". Give the true one with {mass}"
    if found.verdict == "unstable":
        rate, words = found.modes[0].rate, "this solution is unstable"
        if found.modes[0].is_real:
            words += f", with a growth rate of {rate.real:.2g}"
        else:
            words += f": it oscillates, with a frequency of {rate.imag:.3g} and a growth rate of {rate.real:.2g}"
        advice = f". For a stable one, set {target}" if target else ", and no stable one was found"
        if not found.escape:
            advice = ". Past a Hopf point, only time stepping shows what happens"
        elif found.is_guessed:
            advice += f". That is under a guessed time derivative, and means nothing for an equation that has none, such as Helmholtz's{remedy}"
        elif found.all_grow and len(found.modes) >= MANY:
            advice += ". The flow is M x′ = −F: if F is the right-hand side, negate the mass"
        return Caution(words, advice)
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
