"""Who is calling this SNES, which says what a failure means to them."""

import ctypes
import re
from enum import Enum, auto
from functools import cache

from petsc4py import PETSc

from .compat import capi, members

# How PETSc ends the prefixes of the solvers inside another.
INNER_PREFIX = re.compile(r"(npc|fas_levels(_\d+)?(_up|_down)?|fas_coarse|sub(_\d+)?)_$")


class Caller(Enum):
    USER = auto()
    STRICT_STEPPER = auto()
    """A TS that ends at its first failed solve, as it does by default."""
    STEPPER = auto()
    """A TS, which will try again with a shorter step."""
    CONTINUATION = auto()
    """It will too, and sets limits of its own."""
    OUTER_SOLVER = auto()
    """It is an NPC or a smoother, and a few iterations are all that is wanted."""

    @property
    def is_stepper(self) -> bool:
        return self in (Caller.STEPPER, Caller.STRICT_STEPPER)


def caller_of(snes: PETSc.SNES) -> Caller:
    if snes.getAttr("snes_aa continuing"):
        return Caller.CONTINUATION
    function, context = ctypes.c_void_p(), ctypes.c_void_p()
    capi.call("SNESGetFunction", snes, None, ctypes.byref(function), ctypes.byref(context))
    prefix = snes.getOptionsPrefix() or ""
    if snes.getTabLevel() and INNER_PREFIX.search(prefix):
        return Caller.OUTER_SOLVER
    if function.value != capi.address_of("SNESTSFormFunction") or not context.value:
        return Caller.USER
    if (offset := _place_of_failures()) is None:
        return Caller.STEPPER
    allowed = capi.Int.from_address(context.value + offset).value
    return Caller.STRICT_STEPPER if allowed == 1 else Caller.STEPPER


@cache
def _place_of_failures() -> int | None:
    """That of the number given to TSSetMaxSNESFailures, which has no getter."""
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    try:
        values = iter(range(2, 10**6))
        return members.place_changed_by(ts, lambda: ts.setMaxSNESFailures(next(values)))
    finally:
        ts.destroy()
