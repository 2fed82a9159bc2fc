"""What the plugin needs of PETSc that petsc4py does not offer. All use of ctypes is here."""

import atexit
import ctypes
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from petsc4py import PETSc

_library = ctypes.CDLL(PETSc.__file__)
_Int = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Real = np.ctypeslib.as_ctypes_type(PETSc.RealType)
# The handles of the SNES objects that have one of our contexts, by that context's id.
living: dict[int, int] = {}


@atexit.register
def _outlive_the_interpreter() -> None:
    """Old petsc4py destroys leftover objects once Python is gone, which crashes a Python SNES."""
    if not PETSc.Sys.isFinalized() and PETSc.Sys.getVersion() < (3, 26):
        for handle in living.values():
            _library.PetscObjectReference(ctypes.c_void_p(handle))


def _call(name: str, owner: PETSc.Object, *arguments: Any) -> None:
    if code := getattr(_library, name)(ctypes.c_void_p(owner.handle), *arguments):
        raise PETSc.Error(code)


def _get(name: str, owner: PETSc.Object, kind: Any) -> Any:
    value = kind()
    _call(name, owner, ctypes.byref(value))
    return value.value


def has_jacobian(snes: PETSc.SNES) -> bool:
    """Whether the user gave an operator or a callback for one, from Python or from C."""
    operator, callback = ctypes.c_void_p(), ctypes.c_void_p()
    _call("SNESGetJacobian", snes, ctypes.byref(operator), None, ctypes.byref(callback), None)
    stand_in = ctypes.cast(_library.SNESComputeJacobianDefaultColor, ctypes.c_void_p)
    return bool(operator.value) or callback.value not in (None, stand_in.value)


def has_bounds(snes: PETSc.SNES) -> bool:
    if _get("DMHasVariableBounds", snes.getDM(), ctypes.c_int):
        return True
    if not hasattr(snes, "getVariableBounds"):
        offset = _offsets().get("bounds")
        return offset is not None and bool(ctypes.c_void_p.from_address(snes.handle + offset).value)
    return succeeds(snes.getVariableBounds)


def succeeds(call: Callable[[], object]) -> bool:
    """Try a PETSc call. In a C program its failure would otherwise be printed."""
    _library.PetscPushErrorHandler(_library.PetscReturnErrorHandler, None)
    try:
        call()
    except PETSc.Error:
        return False
    finally:
        PETSc.Sys.popErrorHandler()
    return True


def set_up_matrices(snes: PETSc.SNES) -> None:
    """Have the DM create the operators, if the user gave none."""
    _call("SNESSetUpMatrices", snes)


def use_matrix_free(snes: PETSc.SNES, operator_only: bool) -> None:
    """As -snes_mf_operator, or as -snes_mf."""
    _call("SNESSetUseMatrixFree", snes, int(operator_only), 1)


def divergence_tolerance(snes: PETSc.SNES) -> float:
    return _get("SNESGetDivergenceTolerance", snes, _Real)


def unlock(vec: PETSc.Vec, keep: int = 0) -> None:
    """Lift the read locks that PETSc leaves on a vector when a callback raises."""
    while read_locks(vec) > keep:
        _call("VecLockReadPop", vec)


def read_locks(vec: PETSc.Vec) -> int:
    return _get("VecLockGet", vec, _Int) if hasattr(_library, "VecLockGet") else 0


def function_domain_error(snes: PETSc.SNES) -> bool:
    """Whether this rank's last function evaluation called SNESSetFunctionDomainError."""
    return _flag(snes, "function domain")


def jacobian_domain_error(snes: PETSc.SNES) -> bool:
    """Whether this rank called SNESSetJacobianDomainError since the last time we asked."""
    return _flag(snes, "jacobian domain", clear=True)


def add_linear_iterations(snes: PETSc.SNES, iterations: int) -> None:
    """Add to what SNESGetLinearSolveIterations reports."""
    if (offset := _offsets().get("linear iterations")) is not None:
        _Int.from_address(snes.handle + offset).value += iterations


def _flag(snes: PETSc.SNES, name: str, clear: bool = False) -> bool:
    if (offset := _offsets().get(name)) is None:
        return False
    flag = ctypes.c_bool.from_address(snes.handle + offset)
    raised = flag.value
    if raised and clear:
        flag.value = False
    return raised


@cache
def _offsets() -> dict[str, int | None]:
    """Where a SNES keeps the members that have a public setter or getter, but not both.

    No layout is assumed. On a scratch SNES we watch which byte each setter changes, and confirm
    the counter through its getter. What is not found so is None, and is never touched.
    """
    snes = PETSc.SNES().create(PETSc.COMM_SELF)

    def changed_by(change: Callable[[], None], size: int) -> int | None:
        before = ctypes.string_at(snes.handle, size)
        change()
        after = ctypes.string_at(snes.handle, size)
        return next((n for n in range(size) if before[n] != after[n]), None)

    def toggles_within(size: int) -> bool:
        name = "SNESSetCheckJacobianDomainError"
        _call(name, snes, 0)
        return changed_by(lambda: _call(name, snes, 1), size) is not None

    # Reading on only until a member that we can toggle, we never leave the object.
    size = next(size for size in count(8, 8) if toggles_within(size))
    found = {
        "function domain": changed_by(lambda: _call("SNESSetFunctionDomainError", snes), size),
        "jacobian domain": changed_by(lambda: _call("SNESSetJacobianDomainError", snes), size),
    }
    if (iteration := changed_by(lambda: snes.setIterationNumber(0x01010101), size)) is not None:
        neighbour = _Int.from_address(snes.handle + iteration + ctypes.sizeof(_Int))
        neighbour.value += 1
        if snes.getLinearSolveIterations() == 1:
            found["linear iterations"] = iteration + ctypes.sizeof(_Int)
        neighbour.value -= 1
    if not hasattr(snes, "getVariableBounds"):
        function, bound = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(2))
        snes.setFunction(lambda *_: None, function)
        snes.setVariableBounds(bound, bound)
        pointers = (ctypes.c_void_p.from_address(snes.handle + n).value for n in count(0, 8))
        found["bounds"] = 8 * next(n for n, held in enumerate(pointers) if held == bound.handle)
    snes.destroy()
    return found
