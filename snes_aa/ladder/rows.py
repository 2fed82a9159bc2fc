"""The ladder as a table: each row is a strategy with its settings, and a ladder names rows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..core.point import Point
from ..methods.anderson.method import Anderson
from ..methods.continuation.homotopy import Homotopy
from ..methods.method import Patience, Solve, Strategy
from ..methods.newton.energy import EnergySearch
from ..methods.newton.line_search import Cubic, FullStep
from ..methods.newton.method import Newton, PromotedNewton
from ..methods.picard import PatientPicard, Picard
from ..methods.pseudo_transient import PseudoTransient
from ..options import Settings
from .entry import Entry
from .stable import differs_from_jacobian

# The most unknowns of a small system. By judgement.
SMALL = 50


class Row(NamedTuple):
    """A strategy, and its place in a ladder.

    Attributes
    ----------
    doing
        What the monitor says when the row takes over from one that has failed.
    patience, poor_steps
        The limits of its `Patience`.
    from_guess
        Whether it begins at the initial guess, or where the row before it got to.
    needs
        Whether it is worth running in this solve.
    promotion
        The row that is tried now and then as this one converges.
    trusts_floor
        If not, a floor above the tolerance is left to the next row, as it may be only this map's.
    leads_to
        If it only finds a start: the row that goes on from there, or "" for the ladder's next.
    follows_flow
        Whether the root that it reaches is the one that the guess leads to.
    finds_start
        Whether it can begin where F is not defined.
    """

    strategy: Callable[[Solve, Patience], Strategy]
    doing: str
    patience: float = math.inf
    poor_steps: float = math.inf
    from_guess: bool = False
    needs: Callable[[Solve], bool] = lambda solve: True
    promotion: str | None = None
    trusts_floor: bool = True
    leads_to: str | None = None
    follows_flow: bool = False
    finds_start: bool = False


def _has_not_started(solve: Solve) -> bool:
    return solve.accelerator.is_starting


def _has_jacobian(solve: Solve) -> bool:
    """A path cannot be followed with an operator that is only Picard's."""
    problem, point = solve.problem, Point(solve.driver.guess, solve.driver.guess)
    if problem.derives_jacobian:
        return True
    operator = problem.operator("jacobian")
    if problem.function(point) or operator.setup(point):
        return True
    return not differs_from_jacobian(problem, operator, point, problem.mass.space.random(1)[0])


def _is_small(solve: Solve) -> bool:
    """Such a system is seldom a physical one. On larger ones these rows have won nothing."""
    is_chosen = bool(solve.accelerator.settings.ladder)
    return (is_chosen or sum(solve.accelerator.space.sizes) <= SMALL) and _has_jacobian(solve)


def _cannot_blend(solve: Solve) -> bool:
    """One homotopy is enough."""
    is_chosen = bool(solve.accelerator.settings.ladder)
    return (is_chosen or not solve.problem.can_blend) and _has_jacobian(solve)


def _can_blend(solve: Solve) -> bool:
    return solve.problem.can_blend


_NEWTON, _PICARD = "Newton's iteration, with {operator}", "Picard's iteration, with {operator}"
_BT = "Newton's iteration as bt takes it, with {operator}"
_KEEPING, _FOLLOWING = "keeping the operator", "following the operator"
_lagged: dict[str, Any] = {"search": FullStep, "inexact": True, "is_jacobian": False}
_damped: dict[str, Any] = {"search": EnergySearch, "inexact": True}
_diagonal = partial(Homotopy, is_diagonal=True)
_picard = partial(Row, doing=_PICARD, promotion="newton_again", trusts_floor=False)
_lead_in = partial(Row, from_guess=True, leads_to="newton")

# The numbers were fitted on the steady problems.
ROWS: dict[str, Row] = {
    "anderson": Row(Anderson, "Anderson acceleration"),
    "homotopy_first": Row(partial(Homotopy, goes_back=True), "the homotopy", leads_to=""),
    "lagged": Row(partial(Newton, **_lagged), _KEEPING, 8),
    "lagged_again": Row(partial(PromotedNewton, contraction=1.0, **_lagged), _KEEPING, 8),
    "following": Row(Picard, _FOLLOWING, promotion="lagged_again"),
    "picard_alone": Row(Picard, _FOLLOWING),
    "newton": Row(partial(Newton, **_damped), _NEWTON, 20, 8),
    "newton_again": Row(partial(PromotedNewton, contraction=0.4, **_damped), _NEWTON, 12, 3),
    "entry": Row(
        Entry, "looking for a start", needs=_has_not_started, finds_start=True, leads_to="newton"
    ),
    "picard": _picard(Picard, patience=25, poor_steps=2),
    "pseudo_time": _lead_in(PseudoTransient, "pseudo-time steps", 60, follows_flow=True),
    "pseudo_time_by_rows": _lead_in(
        partial(PseudoTransient, by_rows=True), "pseudo-time steps by rows", 30, needs=_is_small
    ),
    "homotopy": _lead_in(Homotopy, "the homotopy", 60, needs=_can_blend),
    "diagonal_homotopy": _lead_in(_diagonal, "the diagonal homotopy", 150, needs=_cannot_blend),
    "backtracking": Row(partial(Newton, search=Cubic, lags=False), _BT, 30, from_guess=True),
    "small_homotopy": _lead_in(_diagonal, "the diagonal homotopy", 150, needs=_is_small),
    "patient_picard": _picard(PatientPicard, patience=200, from_guess=True),
}


class Choice(NamedTuple):
    """The rows to try. If it ``is_sticky``, a solve begins with the row that won the last."""

    rows: tuple[str, ...]
    is_sticky: bool = False


_LATER = ("backtracking", "homotopy", "diagonal_homotopy", "pseudo_time_by_rows", "patient_picard")
# By the values of -snes_aa_operator, with -snes_aa_lag auto.
LADDERS = {
    "given": Choice(("lagged", "following"), is_sticky=True),
    "picard": Choice(("picard_alone",)),
    "auto": Choice(("newton", "entry", "picard", "small_homotopy", "pseudo_time", *_LATER)),
}
# For -snes_aa_target stable.
STABLE = Choice(("newton", "entry", "pseudo_time", "picard", *_LATER))


def chosen(settings: Settings, last_winner: str | None = None) -> tuple[str, ...]:
    rows, is_sticky = STABLE if settings.target == "stable" else LADDERS[settings.operator]
    if settings.ladder or settings.lag == "off":
        rows, is_sticky = settings.ladder or ("anderson",), False
    if is_sticky and last_winner in rows:
        rows = rows[rows.index(last_winner) :]
    return ("homotopy_first", *rows) if settings.homotopy else rows
