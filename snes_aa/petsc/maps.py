"""The maps that need no operator: w = g(x) − x, once F(x) is in the SNES's function vector."""

import sys
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..core import traps
from ..core.point import Point
from ..core.protocols import Map
from ..errors import original_error
from ..options import Settings
from ..reasons import Reason
from . import bounds
from .callers import Caller, caller_of
from .compat import capi, log_events
from .evaluation import Evaluator


def choose(snes: PETSc.SNES, settings: Settings) -> str:
    """The name of the map to use."""
    if settings.map != "auto":
        return settings.map
    # With operator auto it belongs to the user's own iteration.
    if snes.hasNPC() and settings.operator != "auto":
        return "npc"
    # Without a Jacobian, PETSc then makes one by finite differences, as it does for newtonls.
    needs_operator = settings.lag == "auto" or settings.operator != "given" or settings.homotopy
    if not (needs_operator or settings.chosen_by) and knows_stencil(snes):
        # A time step's F is no x − g(x).
        needs_operator = caller_of(snes) in (Caller.STEPPER, Caller.STRICT_STEPPER)
    return "ksp" if needs_operator or capi.has_jacobian(snes) else "function"


def knows_stencil(snes: PETSc.SNES) -> bool:
    """Whether its DM lets PETSc make a sparse Jacobian by colouring."""
    return snes.getDM().getType() in ("da", "plex")


def is_failed_npc(error: BaseException) -> bool:
    """Firedrake's own NPCs raise where PETSc's set a reason."""
    firedrake = sys.modules.get("firedrake")
    return bool(firedrake and isinstance(original_error(error), firedrake.ConvergenceError))


class FunctionMap:
    """w = −F(x). It costs nothing more, but can have any scale."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def correction(self, point: Point) -> int:
        evaluator = self._evaluator
        np.negative(evaluator.space.view(evaluator.function_vector), out=point.w)
        if evaluator.fixed is not None:
            point.w[evaluator.fixed] = 0
        return 0


class NPCMap:
    """w = NPC(x) − x, on whichever side the NPC was put."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._npc = evaluator, evaluator.snes.getNPC()
        # Or its count of evaluations runs on from solve to solve, until it hits the limit.
        self._npc.setResetCounters(True)
        if evaluator.box:
            bounds.hand_to_npc(self._npc, evaluator.box, evaluator.space)

    def correction(self, point: Point) -> int:
        evaluator, space = self._evaluator, self._evaluator.space
        if point.function_norm == 0:
            point.w[:] = 0
            return 0
        evaluator.tally.evaluations += 1
        evaluator.snes.setFunctionNorm(point.function_norm)
        with log_events.MAP:
            if failure := self._apply(image := space.scratch("solution")):
                return failure
        np.subtract(space.view(image), space.view(evaluator.x), out=point.w)
        if evaluator.fixed is not None:
            point.w[evaluator.fixed] = 0
        return 0

    def _apply(self, image: PETSc.Vec) -> int:
        evaluator, npc = self._evaluator, self._npc
        evaluator.x.copy(image)
        # In Firedrake the NPC's evaluations of F land in our function vector.
        evaluator.function_vector.copy(function := evaluator.space.scratch("rhs"))
        try:
            with traps.theirs():
                npc.solve(evaluator.snes.getRhs() or None, image)
        except Exception as error:
            capi.unlock(image)
            capi.unlock(npc.getFunction()[0])
            if is_failed_npc(error):
                return Reason.DIVERGED_INNER
            if evaluator.domain.covers(error):
                return Reason.DIVERGED_FUNCTION_DOMAIN
            raise
        function.copy(evaluator.function_vector)
        # PETSc's own counter leaves out an NPC's.
        evaluator.tally.linear_iterations += npc.getLinearSolveIterations()
        reason = npc.getConvergedReason()
        return Reason.DIVERGED_INNER if reason < 0 and reason != Reason.DIVERGED_MAX_IT else 0


MAPS: dict[str, Callable[[Evaluator], Map]] = {"function": FunctionMap, "npc": NPCMap}
