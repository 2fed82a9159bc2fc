"""The ladder as a table: each row is a strategy with its settings, and a ladder names rows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..newton.line_search import Armijo, FullStep, NaturalMonotonicity, Undamped
from ..options import Settings
from .anderson import Anderson
from .base import Patience, Solve, Strategy
from .homotopy import Homotopy
from .newton import Newton, PromotedNewton
from .picard import Picard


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
    promotion
        The row that is tried now and then as this one converges.
    trusts_floor
        If not, a floor above the tolerance is left to the next row, as it may be only this map's.
    leads_in
        Whether it only finds a start for the next row.
    """

    strategy: Callable[[Solve, Patience], Strategy]
    doing: str
    patience: float = math.inf
    poor_steps: float = math.inf
    from_guess: bool = False
    promotion: str | None = None
    trusts_floor: bool = True
    leads_in: bool = False


_NEWTON, _PICARD = "Newton's iteration, with {operator}", "Picard's iteration, with {operator}"
_KEEPING, _FOLLOWING = "keeping the operator", "following the operator"
_lagged: dict[str, Any] = {"search": FullStep, "inexact": True, "is_jacobian": False}
_damped: dict[str, Any] = {"search": NaturalMonotonicity, "inexact": True}
_picard = partial(Row, Picard, _PICARD, promotion="newton_again", trusts_floor=False)

# The numbers were fitted on the steady problems.
ROWS: dict[str, Row] = {
    "anderson": Row(Anderson, "Anderson acceleration"),
    "homotopy": Row(Homotopy, "the homotopy", leads_in=True),
    "lagged": Row(partial(Newton, **_lagged), _KEEPING, 8),
    "lagged_again": Row(partial(PromotedNewton, contraction=1.0, **_lagged), _KEEPING, 8),
    "following": Row(Picard, _FOLLOWING, promotion="lagged_again"),
    "picard_alone": Row(Picard, _FOLLOWING),
    "newton": Row(partial(Newton, **_damped), _NEWTON, 12, 3),
    "newton_again": Row(partial(PromotedNewton, contraction=0.4, **_damped), _NEWTON, 12, 3),
    "picard": _picard(25, 2),
    "patient_newton": Row(partial(Newton, search=NaturalMonotonicity), _NEWTON, 20),
    "backtracking": Row(
        partial(Newton, search=Armijo, lags_below=0.1), _NEWTON, 50, from_guess=True
    ),
    "patient_picard": _picard(200, from_guess=True),
    "undamped": Row(partial(Newton, search=Undamped, lags_below=0.1), _NEWTON, 50, from_guess=True),
    "last_picard": _picard(from_guess=True),
}


class Choice(NamedTuple):
    """The rows to try. If it ``is_sticky``, a solve begins with the row that won the last."""

    rows: tuple[str, ...]
    is_sticky: bool = False


# The later rows follow the paths that bt, Picard and undamped Newton would have taken alone.
_LAST_RESORTS = ("backtracking", "patient_picard", "undamped", "last_picard")
# By the values of -snes_aa_operator, with -snes_aa_lag auto.
LADDERS = {
    "given": Choice(("lagged", "following"), is_sticky=True),
    "picard": Choice(("picard_alone",)),
    "auto": Choice(("newton", "picard", "patient_newton", *_LAST_RESORTS)),
}


def chosen(settings: Settings, last_winner: str | None = None) -> tuple[str, ...]:
    rows, is_sticky = (
        LADDERS[settings.operator] if settings.lag == "auto" else Choice(("anderson",))
    )
    if is_sticky and last_winner in rows:
        rows = rows[rows.index(last_winner) :]
    return ("homotopy", *rows) if settings.homotopy else rows
