"""The whole algorithms by name, and the lists of them that the options choose."""

import math
from functools import partial
from typing import Any, NamedTuple

from ..methods.anderson.method import Anderson
from ..methods.continuation.homotopy import Homotopy
from ..methods.method import Context, Method
from ..methods.newton.energy import EnergySearch
from ..methods.newton.line_search import Cubic, FullStep
from ..methods.newton.method import Newton, NewtonOnTrial
from ..methods.picard import Picard
from ..methods.pseudo_transient.method import PseudoTransient
from ..options import Settings
from .coarse_start import CoarseStart
from .combinators import Make, Promote, Then
from .entry import Entry
from .reference import Reference

# The numbers in this file were fitted on the steady problems.
_NEWTON: dict[str, Any] = {"doing": "Newton's iteration, with {operator}"}
_NEWTON |= {"search": EnergySearch, "patience": 20}
newton = partial(Newton, **_NEWTON)
newton_on_trial = partial(NewtonOnTrial, contraction=0.4, **_NEWTON)
backtracking = partial(
    Newton,
    doing="Newton's iteration as bt takes it, with {operator}",
    search=Cubic,
    patience=30,
    lags=False,
)
picard = partial(Picard, doing="Picard's iteration, with {operator}")

# With -snes_aa_lag auto alone, there is one operator, which may or may not be a Jacobian.
_LAGGED: dict[str, Any] = {"doing": "keeping the operator", "is_jacobian": False}
_LAGGED |= {"search": FullStep, "patience": 8}
following = partial(Picard, doing="following the operator")


class Row(NamedTuple):
    """It begins at the initial guess, unless it ``goes_on`` from where the last row got to."""

    make: Make
    goes_on: bool = False


def _first_method(context: Context) -> Method:
    settings = context.solve.settings
    first = "anderson" if settings.lag == "off" else LADDERS[settings.operator][0]
    return ROWS[first].make(context)


def then(first: Make, second: Make) -> Make:
    return partial(Then, first, second)


def promote(slow: Any, fast: Make) -> Make:
    return partial(Promote, slow, fast)


REFERENCE, HIERARCHY = "newtonls", "hierarchy"
ROWS = {
    "anderson": Row(Anderson, goes_on=True),
    "newton": Row(newton, goes_on=True),
    REFERENCE: Row(Reference),
    "entry": Row(then(Entry, newton)),
    "picard": Row(promote(partial(picard, patience=25), newton_on_trial), goes_on=True),
    "pseudo_time": Row(then(PseudoTransient, newton)),
    "pseudo_time_by_guess": Row(then(partial(PseudoTransient, guesses=True), newton)),
    "backtracking": Row(backtracking),
    "homotopy": Row(then(Homotopy, newton)),
    "diagonal_homotopy": Row(then(partial(Homotopy, is_diagonal=True), newton)),
    "pseudo_time_by_rows": Row(then(partial(PseudoTransient, by_rows=True), newton)),
    "patient_picard": Row(promote(partial(picard, patience=200, is_patient=True), newton_on_trial)),
    "lagged": Row(partial(Newton, **_LAGGED), goes_on=True),
    "following": Row(
        promote(following, partial(NewtonOnTrial, contraction=1.0, **_LAGGED)), goes_on=True
    ),
    "picard_alone": Row(following, goes_on=True),
    HIERARCHY: Row(then(CoarseStart, _first_method)),
    "homotopy_first": Row(partial(Homotopy, most_operators=math.inf, goes_back=True)),
}

# The second runs only after the user's own mass has failed, so that giving one loses no root.
_MARCHES = ("pseudo_time", "pseudo_time_by_guess")
_LAST = ("homotopy", "pseudo_time_by_rows", "patient_picard")
# By -snes_aa_operator with -snes_aa_lag auto, and for -snes_aa_target stable.
LADDERS = {
    "given": ("lagged", "following"),
    "picard": ("picard_alone",),
    "auto": ("newton", REFERENCE, "entry", "picard", *_MARCHES, *_LAST),
    "stable": ("newton", "entry", *_MARCHES, REFERENCE, "picard", *_LAST),
}


def chosen(
    settings: Settings, last_winner: str | None = None, needs_newtons_steps: bool = False
) -> tuple[str, ...]:
    """A given operator that had to be followed in the last solve will have to be in this one."""
    rows = LADDERS["stable" if settings.target == "stable" else settings.operator]
    if settings.ladder:
        rows = settings.ladder
    elif settings.lag == "off":
        rows = ("anderson",) if settings.chosen_by else ("anderson", REFERENCE)
    elif last_winner == "following":
        rows = (last_winner,)
    elif needs_newtons_steps and REFERENCE in rows:
        rows = (REFERENCE, *(row for row in rows if row != REFERENCE))
    return ("homotopy_first", *rows) if settings.homotopy else rows
