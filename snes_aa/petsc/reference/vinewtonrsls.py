"""PETSc's own vinewtonrsls, on a twin of our SNES.

As a member of a composite does, it shares the DM, and so the callbacks. It borrows the KSP.
"""

import ctypes

from petsc4py import PETSc

from ...core import traps
from ...core.point import Evidence
from ...database import lent
from ...reasons import Reason
from .. import bounds
from ..choices import Choices
from ..compat import capi
from ..evaluation import Evaluator
from ..linear.operators import KSPOperator
from .newtonls import Listener

Pointer = ctypes.c_void_p
# Each has a getter and a setter for one integer.
COPIED = ("LagJacobian", "LagPreconditioner", "MaxLinearSolveFailures", "MaxNonlinearStepFailures")


class VINewtonRSLS:
    def __init__(self, evaluator: Evaluator, operator: KSPOperator, hear: Listener) -> None:
        self._evaluator, self._operator, self._hear = evaluator, operator, hear
        self._outer, self._tally = evaluator.snes, evaluator.tally
        self._functions = self._linear_iterations = 0

    def run(self, k: int, lengths: Evidence) -> int:
        """From iterate ``k``, which the SNES holds. Returns the converged reason."""
        outer, twin, self._first = self._outer, self._twin(), k
        self._operator.hand_over_ksp()
        try:
            with traps.theirs():
                twin.solve(outer.getRhs() or None, self._evaluator.x)
            self._count(twin)
            return twin.getConvergedReason()
        finally:
            lag = capi.get("SNESGetLagJacobian", twin, capi.Int)
            capi.call("SNESSetLagJacobian", outer, capi.Int(lag))
            # A SNES resets its KSP as it goes.
            twin.setKSP(PETSc.KSP().create(twin.comm))
            twin.destroy()
            capi.set_up_matrices(outer)
            self._operator.hand_over_ksp()

    def _twin(self) -> PETSc.SNES:
        outer, evaluator = self._outer, self._evaluator
        twin = PETSc.SNES().create(outer.comm)
        twin.getDict().update(outer.getDict())
        twin.setOptionsPrefix(outer.getOptionsPrefix())
        twin.setType("vinewtonrsls")
        twin.setDM(outer.getDM())
        twin.setKSP(outer.getKSP())
        matrices = (Pointer(matrix.handle) for matrix in outer.getJacobian()[:2])
        capi.call("SNESSetFunction", twin, Pointer(evaluator.function_vector.handle), None, None)
        capi.call("SNESSetJacobian", twin, *matrices, None, None)
        context = Pointer(capi.get("SNESGetApplicationContext", outer, Pointer))
        capi.call("SNESSetApplicationContext", twin, context)
        capi.call("PetscObjectCopyFortranFunctionPointers", outer, Pointer(twin.handle))
        for name in COPIED:
            capi.call(f"SNESSet{name}", twin, capi.Int(capi.get(f"SNESGet{name}", outer, capi.Int)))
        twin.setTolerances(*outer.getTolerances())
        twin.max_funcs = outer.max_funcs
        assert evaluator.box
        twin.setVariableBounds(*bounds.as_vecs(evaluator.box, evaluator.space))
        twin.setConvergenceTest(self._test)
        twin.setUpdate(self._update)
        self._copy_line_search(Pointer(capi.get("SNESGetLineSearch", twin, Pointer)))
        return twin

    def _copy_line_search(self, search: Pointer) -> None:
        library, outer = capi.library, self._outer
        if (users := Pointer(self._tally.members.line_search.value)).value:
            capi.check(
                library.SNESLineSearchGetType(users, ctypes.byref(kind := ctypes.c_char_p()))
            )
            if kind.value:
                capi.check(library.SNESLineSearchSetType(search, kind))
            for name in ("PreCheck", "PostCheck"):
                check = Pointer(), Pointer()
                getter, setter = (
                    getattr(library, f"SNESLineSearch{v}{name}") for v in ("Get", "Set")
                )
                capi.check(getter(users, *map(ctypes.byref, check)))
                capi.check(setter(search, *check))
        with lent(outer.getOptionsPrefix() or "", Choices.of(outer).line_search_options):
            capi.check(library.SNESLineSearchSetFromOptions(search))

    def _test(self, twin: PETSc.SNES, k: int, norms: tuple[float, float, float]) -> int:
        self._count(twin)
        size, step, function_norm = norms
        if k:
            twin.getSolutionUpdate().copy(self._outer.getSolutionUpdate())
        with traps.off():
            reason = self._hear(self._first + k, Evidence(step, function_norm, size, step))
        return reason or Reason.ITERATING

    def _update(self, _: PETSc.SNES, k: int) -> None:
        self._outer.setIterationNumber(self._first + k)
        self._tally.members.call_update_hook(self._outer, self._first + k)
        self._tally.operators += 1
        self._tally.evaluations += 1

    def _count(self, twin: PETSc.SNES) -> None:
        functions, iterations = twin.getFunctionEvaluations(), twin.getLinearSolveIterations()
        self._tally.members.function_count.value += functions - self._functions
        self._tally.add_linear_iterations(iterations - self._linear_iterations)
        self._functions, self._linear_iterations = functions, iterations
