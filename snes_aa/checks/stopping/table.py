"""The stopping test as a table: what is known of the residual, and the error that this allows.

docs/stopping.md shows the same table.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...reasons import Reason

# The estimated error must have this share of the digits that rtol asks of the residual.
DIGITS = 0.75
# A greater stol counts as this, since the estimate is too rough for it.
LOOSEST_STOL = 1e-3
# A probe may change F by this factor less than the error that it stands for would.
SLACK = 4
THOUSAND = 1e3


class Tolerances(NamedTuple):
    """As PETSc's. ``resolution`` is the relative rounding error of the user's numbers."""

    rtol: float
    atol: float
    stol: float
    resolution: float
    divtol: float = math.inf
    force_iteration: bool = False
    max_it: float = math.inf

    @property
    def accuracy(self) -> float:
        return (self.rtol or math.sqrt(self.resolution)) ** DIGITS

    @property
    def of_entries(self) -> float:
        """The share of its own size by which a small entry may be off: half of rtol's digits."""
        return max(self.accuracy ** (0.5 / DIGITS), self.of_step)

    @property
    def of_step(self) -> float:
        return min(self.stol, LOOSEST_STOL)

    @property
    def are_given(self) -> bool:
        """With none at all, the user wants a fixed number of iterations."""
        return bool(self.rtol or self.stol or self.atol > 1e-50)


class Standing(NamedTuple):
    """What the norms say of an iterate. The "norm" is the one that monitors see.

    Attributes
    ----------
    size, first_size
        ‖x‖, here and at the guess.
    is_verified
        Whether the user asks for more than a small norm.
    is_least
        Whether ‖w‖ is the least yet. One that has grown may be leaving a point that looks fixed.
    is_lagged, function_has_fallen
        Whether the operator may be old, and whether ‖F‖ has fallen far enough to show that it fits.
    is_at_floor
        Whether ‖w‖ has stopped halving, and a probe has found rounding or noise.
    """

    size: float
    first_size: float
    is_verified: bool
    function_meets_atol: bool
    norm_meets_atol: bool
    function_meets_rtol: bool = False
    norm_meets_rtol: bool = False
    has_stol: bool = False
    is_least: bool = False
    is_lagged: bool = False
    function_has_fallen: bool = False
    is_at_floor: bool = False


class Row(NamedTuple):
    """Each function stands beside its words. ``message`` is for a reason that needs explaining."""

    condition: str
    applies: Callable[[Standing], bool]
    error: str
    allows: Callable[[Standing, Tolerances], float]
    reason: Reason = Reason.CONVERGED_SNORM_RELATIVE
    message: str = ""


FLOOR = "at the floor that rounding or noise sets"
STOL = "x is right to stol"
TABLE = (
    Row(
        "F is zero, or ‖F‖ and the monitored norm are below `atol`",
        lambda s: s.function_meets_atol,
        "any",
        lambda s, t: math.inf,
        Reason.CONVERGED_FNORM_ABS,
    ),
    Row(
        "With `stopping residual`, the monitored norm is below `atol`",
        lambda s: s.norm_meets_atol and not s.is_verified,
        "any",
        lambda s, t: math.inf,
        Reason.CONVERGED_FNORM_ABS,
    ),
    Row(
        "With `stopping residual`, it has fallen by `rtol`",
        lambda s: s.norm_meets_rtol and not s.is_verified,
        "any",
        lambda s, t: math.inf,
        Reason.CONVERGED_FNORM_RELATIVE,
    ),
    # The residual has done all that was asked, so a double root or a zero one may pass.
    Row(
        "At the floor, ‖F‖ has fallen by `rtol`",
        lambda s: s.is_at_floor and s.function_meets_rtol,
        "√`rtol` or `stol`, of ‖x‖ or of the guess's norm",
        lambda s, t: max(math.sqrt(t.rtol), t.of_step) * max(s.size, s.first_size),
        message=FLOOR,
    ),
    # Only a probe vouches for this one, so its slack is taken off.
    Row(
        "At the floor, the monitored norm is below `atol`",
        lambda s: s.is_at_floor and s.norm_meets_atol,
        "`rtol`^¾ ‖x‖ / 4",
        lambda s, t: t.accuracy / SLACK * s.size,
        message=FLOOR,
    ),
    Row(
        "At the floor",
        lambda s: s.is_at_floor,
        "`rtol` or `stol`, of ‖x‖",
        lambda s, t: max(t.rtol, t.of_step) * s.size,
        message=FLOOR,
    ),
    Row(
        "‖F‖ has fallen by `rtol`",
        lambda s: s.function_meets_rtol and s.is_verified,
        "`rtol`^¾ ‖x‖",
        lambda s, t: t.accuracy * s.size,
        Reason.CONVERGED_FNORM_RELATIVE,
    ),
    Row(
        "‖w‖ is at its least",
        lambda s: s.is_least and s.has_stol and not s.is_lagged,
        "`stol` ‖x‖",
        lambda s, t: t.of_step * s.size,
        message=STOL,
    ),
    # Where a coefficient is nearly infinite, ‖F‖ stays large though x has all but its last digits.
    Row(
        "With no `stol`, ‖w‖ is at its least and below `atol`, but ‖F‖ has hardly fallen",
        lambda s: s.norm_meets_atol and s.is_least and not (s.has_stol or s.function_has_fallen),
        "4 × 10⁻¹¹ ‖x‖",
        lambda s, t: t.resolution ** (2 / 3) * s.size,
        message="‖w‖ is below atol, though ‖F‖ is not",
    ),
    # A step of Newton's that is below stol leaves about its square, and scripts count on that.
    Row(
        "With lag, ‖w‖ is at its least, and ‖F‖ has fallen a thousandfold",
        lambda s: s.is_least and s.has_stol and s.function_has_fallen,
        "`stol`² ‖x‖, or `stol` ‖x‖ up to 10⁻¹² ‖x‖",
        lambda s, t: max(t.of_step**2, min(t.of_step, t.resolution**DIGITS)) * s.size,
        message=STOL,
    ),
    # In a very short time step, any greater error could be all of the step.
    Row(
        "With lag, ‖w‖ is at its least",
        lambda s: s.is_least and s.has_stol,
        "`stol` ‖x‖, up to a thousand roundings",
        lambda s, t: min(t.of_step, THOUSAND * t.resolution) * s.size,
        message=STOL,
    ),
)


def row_met(standing: Standing, error: float, tolerances: Tolerances) -> tuple[Row, float] | None:
    """The first row that allows this estimated error, and the error that it allows.

    The rounding of the guess is always allowed, so that a solution of zero can pass.
    """
    rounding = tolerances.resolution * standing.first_size
    for row in TABLE:
        if row.applies(standing):
            allowed = max(row.allows(standing, tolerances), rounding)
            if error <= allowed or allowed == math.inf:
                return row, allowed
    return None


def markdown_table() -> str:
    lines = ["| If | The error must be below | Reason |", "|---|---|---|"]
    lines += [f"| {row.condition} | {row.error} | `{row.reason.name}` |" for row in TABLE]
    return "\n".join(lines)
