"""PETSc's newtonls, step for step, on our own SNES.

for k = 0, 1, …
    call the update hook, and apply the NPC
    solve J(x) y = F(x), with the user's KSP
    x ← x − λy, with the user's line search
"""

import ctypes
import math
from collections.abc import Callable

from petsc4py import PETSc

from ...core import traps
from ...core.point import Evidence, Point
from ...reasons import Reason
from .. import line_search
from ..compat import capi
from ..evaluation import Evaluator
from ..linear.operators import KSPOperator

# It is told of the iterate that the SNES holds, and gives the reason to stop there, or 0.
Listener = Callable[[int, Evidence], int]
Pointer = ctypes.c_void_p


def has_left_npc(snes: PETSc.SNES) -> bool:
    """The function vector and the operator are then those of x − NPC(x)."""
    return snes.hasNPC() and capi.get("SNESGetNPCSide", snes, ctypes.c_int) == PETSc.PC.Side.LEFT


class NewtonLS:
    def __init__(self, evaluator: Evaluator, operator: KSPOperator, hear: Listener) -> None:
        self._evaluator, self._operator, self._hear = evaluator, operator, hear
        self._snes, self._members = evaluator.snes, evaluator.tally.members
        self._x, self._function = evaluator.x, evaluator.function_vector
        self._update, self._search = self._snes.getSolutionUpdate(), line_search.of(self._snes)
        self._is_left = has_left_npc(self._snes)
        kind = capi.get("SNESGetFunctionType", self._snes, ctypes.c_int)
        self._is_preconditioned = self._is_left and kind != capi.UNPRECONDITIONED
        name = "SNESComputeFunction" + "DefaultNPC" * self._is_preconditioned
        function = Pointer(capi.address_of(name))
        capi.check(capi.library.SNESLineSearchSetFunction(self._search, function))

    def run(self, k: int, lengths: Evidence) -> int:
        """From iterate ``k``, which the SNES holds with its F. Returns the converged reason."""
        if self._is_preconditioned:
            if failure := self._apply_left_npc(None):
                return failure
            lengths.function_norm = self._function.norm()
        while not (reason := self._hear(k, lengths)):
            self._snes.setIterationNumber(k)
            with traps.theirs():
                self._members.call_update_hook(self._snes, k)
            if reason := self._apply_npc() or self._solve() or self._step(lengths):
                break
            k += 1
        return reason

    def _apply_npc(self) -> int:
        snes = self._snes
        if not snes.hasNPC() or self._is_preconditioned:
            return 0
        if self._is_left:
            return self._apply_left_npc(Pointer(self._function.handle))
        npc = snes.getNPC()
        capi.call("SNESSetInitialFunction", npc, Pointer(self._function.handle))
        with traps.theirs():
            npc.solve(snes.getRhs() or None, self._x)
            if failure := self._npc_failure():
                return failure
            capi.call_back("SNESGetNPCFunction", *_handles(snes, self._function), None)
        return 0

    def _apply_left_npc(self, function: Pointer | None) -> int:
        snes, x, out = _handles(self._snes, self._x, self._function)
        with traps.theirs():
            capi.call_back("SNESApplyNPC", snes, x, function, out)
        return self._npc_failure()

    def _npc_failure(self) -> int:
        reason = self._snes.getNPC().getConvergedReason()
        is_usual = reason >= 0 or reason in (Reason.DIVERGED_MAX_IT, capi.DIVERGED_TR_DELTA)
        return 0 if is_usual else Reason.DIVERGED_INNER

    def _solve(self) -> int:
        space, operator = self._evaluator.space, self._operator
        point = Point(space.view(self._x).copy(), space.empty())
        point.function_norm = self._function.norm()
        self._evaluator.hold_evaluated(point)
        if failure := operator.setup(point):
            is_checked = capi.get("SNESGetCheckJacobianDomainError", self._snes, ctypes.c_bool)
            if is_checked or self._evaluator.domain.kinds:
                return failure
        if failure := operator.correction(point).failure:
            return failure
        space.write(self._update, -point.w)
        self._evaluator.forget()
        return 0

    def _step(self, lengths: Evidence) -> int:
        """It fills ``lengths``."""
        snes, search, library = self._snes, self._search, capi.library
        size, norm, step = capi.Real(), capi.Real(self._function.norm()), capi.Real()
        x, function, update = _handles(self._x, self._function, self._update)
        with traps.theirs():
            capi.call_back("SNESLineSearchApply", search, x, function, ctypes.byref(norm), update)
        if reason := snes.getConvergedReason():
            return reason
        capi.check(library.SNESLineSearchGetNorms(search, *map(ctypes.byref, (size, norm, step))))
        lengths.size, lengths.function_norm, lengths.step = size.value, norm.value, step.value
        if not math.isfinite(norm.value):
            return self._evaluator.why_not_finite()
        capi.check(library.SNESLineSearchGetReason(search, ctypes.byref(failure := ctypes.c_int())))
        if not failure.value:
            return 0
        if step.value < snes.stol * size.value:
            return Reason.CONVERGED_SNORM_RELATIVE
        self._members.step_failures.value += 1
        is_too_many = self._members.step_failures.value >= snes.getMaxStepFailures() >= 0
        return Reason.DIVERGED_LINE_SEARCH if is_too_many else 0


def _handles(*objects: PETSc.Object) -> list[Pointer]:
    return [Pointer(each.handle) for each in objects]
