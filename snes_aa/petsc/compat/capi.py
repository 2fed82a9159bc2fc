"""What the plugin needs of PETSc that petsc4py does not offer. This and `members` use ctypes."""

import atexit
import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

library = ctypes.CDLL(PETSc.__file__)
_holding_the_gil = ctypes.PyDLL(PETSc.__file__)
Int = np.ctypeslib.as_ctypes_type(PETSc.IntType)
Real = np.ctypeslib.as_ctypes_type(PETSc.RealType)
# SNES_FUNCTION_UNPRECONDITIONED and SNES_DIVERGED_TR_DELTA, which old petsc4py lacks.
UNPRECONDITIONED, DIVERGED_TR_DELTA = 0, -11
_HAS_LOCKS = hasattr(library, "VecLockGet")
IS_OLD = PETSc.Sys.getVersion() < (3, 26)
# The SNES objects that have one of our contexts, by handle, each with its `Choices`. petsc4py lets
# the garbage collector empty a SNES's attributes along with any one wrapper, though PETSc may go on
# using it, and calling us.
living: dict[int, Any] = {}


@atexit.register
def _outlive_the_interpreter() -> None:
    """Old petsc4py destroys leftover objects once Python is gone, which crashes a Python SNES."""
    if IS_OLD and not PETSc.Sys.isFinalized():
        for handle in living:
            library.PetscObjectReference(ctypes.c_void_p(handle))


def check(code: int) -> None:
    if code:
        raise PETSc.Error(code)


def call(name: str, owner: PETSc.Object, *arguments: Any) -> None:
    check(getattr(library, name)(ctypes.c_void_p(owner.handle), *arguments))


def call_back(name: str, *arguments: Any) -> None:
    """Call a function that may run the user's Python, whose exception then comes through."""
    check(getattr(_holding_the_gil, name)(*arguments))


def get(name: str, owner: PETSc.Object, kind: Any) -> Any:
    if code := getattr(library, name)(ctypes.c_void_p(owner.handle), ctypes.byref(value := kind())):
        raise PETSc.Error(code)
    return value.value


@cache
def address_of(function: str) -> int | None:
    return ctypes.cast(getattr(library, function), ctypes.c_void_p).value


@contextmanager
def errors_unprinted() -> Iterator[None]:
    """For PETSc calls whose failure we handle. A C program would otherwise print it, or abort."""
    library.PetscPushErrorHandler(library.PetscReturnErrorHandler, None)
    try:
        yield
    finally:
        PETSc.Sys.popErrorHandler()


@contextmanager
def own_options(owner: PETSc.Object) -> Iterator[None]:
    """Let the database that an object has been given, if it has, stand in for the global one."""
    if options := get("PetscObjectGetOptions", owner, ctypes.c_void_p):
        check(library.PetscOptionsPush(ctypes.c_void_p(options)))
    try:
        yield
    finally:
        if options:
            library.PetscOptionsPop()


def succeeds(attempt: Callable[[], object]) -> bool:
    """Try a PETSc call."""
    try:
        with errors_unprinted():
            attempt()
    except PETSc.Error:
        return False
    return True


def has_jacobian(snes: PETSc.SNES) -> bool:
    """Whether the user gave an operator or a callback for one, from Python or from C."""
    operator, callback = ctypes.c_void_p(), ctypes.c_void_p()
    call("SNESGetJacobian", snes, ctypes.byref(operator), None, ctypes.byref(callback), None)
    if operator.value or not callback.value:
        return bool(operator.value)
    # Old PETSc puts in colouring by itself, so there the callback does not show a choice.
    if IS_OLD and callback.value == address_of("SNESComputeJacobianDefaultColor"):
        is_asked = PETSc.Options().hasName(f"{snes.getOptionsPrefix() or ''}snes_fd_color")
        return is_asked or snes.getAttr("snes_aa colouring") is True
    return True


def note_colouring(snes: PETSc.SNES) -> None:
    """Until the SNES is first set up, colouring can only be the user's own choice."""
    if IS_OLD and snes.getAttr("snes_aa colouring") != "too late" and snes.getUseFD():
        snes.setAttr("snes_aa colouring", True)


def note_set_up(snes: PETSc.SNES) -> None:
    if IS_OLD and not snes.getAttr("snes_aa colouring"):
        snes.setAttr("snes_aa colouring", "too late")


def has_operators(pc: PETSc.PC) -> bool:
    """Its getter would make some."""
    operator = ctypes.c_int()
    call("PCGetOperatorsSet", pc, ctypes.byref(operator), None)
    return bool(operator.value)


def has_objective(snes: PETSc.SNES) -> bool:
    callback = ctypes.c_void_p()
    call("SNESGetObjective", snes, ctypes.byref(callback), None)
    return bool(callback.value)


def set_up_matrices(snes: PETSc.SNES) -> None:
    """Have the DM create the operators, if the user gave none."""
    if hasattr(snes, "setUpMatrices"):
        snes.setUpMatrices()
    else:
        call("SNESSetUpMatrices", snes)


def set_up_jacobian(snes: PETSc.SNES) -> None:
    """The same once the SNES is set up, when PETSc no longer puts in colouring by itself."""
    set_up_matrices(snes)
    call("SNESGetJacobian", snes, None, None, ctypes.byref(callback := ctypes.c_void_p()), None)
    if not callback.value:
        colouring = ctypes.c_void_p(address_of("SNESComputeJacobianDefaultColor"))
        call("SNESSetJacobian", snes, None, None, colouring, None)


def divergence_tolerance(snes: PETSc.SNES) -> float:
    if hasattr(snes, "getDivergenceTolerance"):
        return snes.getDivergenceTolerance()
    return get("SNESGetDivergenceTolerance", snes, Real)


def set_divergence_tolerance(snes: PETSc.SNES, tolerance: float) -> None:
    call("SNESSetDivergenceTolerance", snes, Real(tolerance))


def swap_raising(snes: PETSc.SNES, raises: bool) -> bool:
    """Say whether a failed solve is to be an error, and return whether it was."""
    did = get("SNESGetErrorIfNotConverged", snes, ctypes.c_int)
    call("SNESSetErrorIfNotConverged", snes, ctypes.c_int(raises))
    return bool(did)


@contextmanager
def free_to_set_any_reason(snes: PETSc.SNES) -> Iterator[None]:
    """With -snes_error_if_not_converged, PETSc 3.25 takes a negative reason for its own bug."""
    raises = IS_OLD and swap_raising(snes, False)
    try:
        yield
    finally:
        if raises:
            swap_raising(snes, True)


def lags(snes: PETSc.SNES) -> dict[str, int]:
    """-snes_lag_jacobian and -snes_lag_preconditioner, where they are set."""
    found = {name: get(f"SNESGetLag{name}", snes, Int) for name in ("Jacobian", "Preconditioner")}
    return {name: lag for name, lag in found.items() if lag != 1}


@contextmanager
def without_lag(snes: PETSc.SNES) -> Iterator[None]:
    for name in (users := lags(snes)):
        call(f"SNESSetLag{name}", snes, Int(1))
    if "Preconditioner" in users:
        snes.getKSP().getPC().setReusePreconditioner(False)
    try:
        yield
    finally:
        for name, lag in users.items():
            call(f"SNESSetLag{name}", snes, Int(lag))


def raises_if_not_converged(ksp: PETSc.KSP) -> bool:
    if hasattr(ksp, "getErrorIfNotConverged"):
        return ksp.getErrorIfNotConverged()
    return bool(get("KSPGetErrorIfNotConverged", ksp, ctypes.c_int))


def use_matrix_free_operator(snes: PETSc.SNES) -> None:
    """As -snes_mf_operator."""
    call("SNESSetUseMatrixFree", snes, 1, 1)


def forces_iteration(snes: PETSc.SNES) -> bool:
    return bool(get("SNESGetForceIteration", snes, ctypes.c_int))


def set_computes_final_function(snes: PETSc.SNES, computes: bool) -> None:
    """Tell FAS whether the function vector will hold F at the end of the solve."""
    call("SNESSetAlwaysComputesFinalResidual", snes, int(computes))


def unlock(vec: PETSc.Vec, keep: int = 0) -> None:
    """Lift the read locks that PETSc leaves on a vector when a callback raises."""
    while read_locks(vec) > keep:
        call("VecLockReadPop", vec)


def read_locks(vec: PETSc.Vec) -> int:
    return get("VecLockGet", vec, Int) if _HAS_LOCKS else 0
