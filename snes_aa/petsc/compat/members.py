"""The members of a SNES that a solver must use, but that lack a public setter or getter.

No layout is assumed. On a scratch SNES we watch which byte each public setter changes, and confirm
a neighbour through its public getter. What is not found so is never touched.
"""

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import cycle
from typing import Any

from petsc4py import PETSc

from . import capi
from .capi import Int, Real

# Bytes. Today's SNES and TS have under 3,000, and a search ends at a member well inside it.
SEARCH_LIMIT = 4096

Pointer = ctypes.c_void_p
Update = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Int)
ComputeBounds = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Pointer, Pointer)


class Members:
    """Each attribute is a ctypes value that lies in the SNES, or a dummy if it was not found."""

    def __init__(self, address: int) -> None:
        def member(name: str, kind: Any) -> Any:
            offset = _offsets().get(name)
            return kind() if offset is None else kind.from_address(address + offset)

        self.function_domain_error = member("function domain", ctypes.c_bool)
        self.jacobian_domain_error = member("jacobian domain", ctypes.c_bool)
        self.has_initial_function = member("initial function", ctypes.c_bool)
        self.linear_iterations = member("linear iterations", Int)
        self.function_count = member("function count", Int)
        self.linear_failures = member("linear failures", Int)
        self.step_failures = member("step failures", Int)
        self.update_norm = member("update norm", Real)
        self.solution_norm = member("solution norm", Real)
        self.update_hook = member("update hook", Pointer)
        self.first_monitor = member("first monitor", Pointer)
        self.is_blind_to_monitors = "first monitor" not in _offsets()
        self.convergence_test = member("convergence test", Pointer)
        self.bounds_callback = member("bounds callback", Pointer)
        self.line_search = member("line search", Pointer)
        self.lower_bound = member("lower bound", Pointer)
        self.upper_bound = member("upper bound", Pointer)

    def call_update_hook(self, snes: PETSc.SNES, iteration: int) -> bool:
        """Call the function given to SNESSetUpdate, and say whether there is one."""
        if hook := snes.getUpdate():
            update, arguments, keywords = hook
            update(snes, iteration, *arguments, **keywords)
        elif self.update_hook.value:
            capi.check(Update(self.update_hook.value)(snes.handle, iteration))
        else:
            return False
        return True

    def has_own_test(self, snes: PETSc.SNES) -> bool:
        """Whether the user has replaced PETSc's convergence test."""
        return bool(snes.getConvergenceTest()) or self.convergence_test.value not in _usual_tests()


@lru_cache(64)
def _members_at(address: int) -> Members:
    return Members(address)


def members_of(snes: PETSc.SNES) -> Members:
    """They are only addresses, so they also hold for a later SNES in the same place."""
    return _members_at(snes.handle)


def unseen() -> list[str]:
    """The callbacks from C that would be missed, because their members were not found."""
    callbacks = ("update hook", "convergence test", "bounds callback", "line search")
    return [name for name in callbacks if name not in _offsets()]


@cache
def _usual_tests() -> set[int | None]:
    """A SNES that has had a VI type keeps that type's test, whose symbol is hidden."""
    tests, snes = {None, capi.address_of("SNESConvergedDefault")}, PETSc.SNES()
    snes.create(PETSc.COMM_SELF)
    if capi.succeeds(lambda: snes.setType("vinewtonrsls")):
        tests.add(members_of(snes).convergence_test.value)
    snes.destroy()
    return tests


@cache
def _offsets() -> dict[str, int]:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        size = _safe_size(snes)
        return {} if size is None else _search(snes, size)
    finally:
        snes.destroy()


def _changed_by(owner: PETSc.Object, size: int, change: Callable[[], object]) -> int | None:
    before = ctypes.string_at(owner.handle, size)
    change()
    after = ctypes.string_at(owner.handle, size)
    return None if before == after else next(n for n in range(size) if before[n] != after[n])


def place_changed_by(owner: PETSc.Object, toggle: Callable[[], object]) -> int | None:
    """Reading on only until a member that each call changes, we never leave the object."""
    for size in range(8, SEARCH_LIMIT, 8):
        if (offset := _changed_by(owner, size, toggle)) is not None:
            return offset
    return None


def _safe_size(snes: PETSc.SNES) -> int | None:
    values = cycle((0, 1))
    offset = place_changed_by(
        snes, lambda: capi.call("SNESSetCheckJacobianDomainError", snes, next(values))
    )
    return None if offset is None else offset - offset % 8 + 8


def _search(snes: PETSc.SNES, size: int) -> dict[str, int]:
    def changed_by(setter: str, *arguments: Any) -> int | None:
        return _changed_by(snes, size, lambda: capi.call(setter, snes, *arguments))

    def pointer_set_by(setter: str, *rest: Any) -> int | None:
        # Any address will do, as nothing is ever called.
        offset = changed_by(setter, Pointer(capi.address_of("SNESConvergedSkip")), *rest)
        return offset and offset - offset % ctypes.sizeof(Pointer)

    def neighbour(offset: int | None, places: int, kind: Any, getter: str) -> int | None:
        if offset is None or not 0 < (offset := offset + places * ctypes.sizeof(kind)) < size:
            return None
        member = kind.from_address(snes.handle + offset)
        usual, member.value = member.value, 77
        is_confirmed = capi.get(getter, snes, kind) == 77
        member.value = usual
        return offset if is_confirmed else None

    function, lower, upper = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(3))
    snes.setFunction(lambda *_: None, function)
    # Values that change a member's first byte, in either byte order.
    integer = Int(0x11111111)
    real = Real.from_buffer_copy(b"\x11" * ctypes.sizeof(Real))
    norm = changed_by("SNESSetFunctionNorm", real)
    found = {
        "function domain": changed_by("SNESSetFunctionDomainError"),
        "jacobian domain": changed_by("SNESSetJacobianDomainError"),
        "initial function": changed_by("SNESSetInitialFunction", Pointer(lower.handle)),
        "update hook": pointer_set_by("SNESSetUpdate"),
        "first monitor": pointer_set_by("SNESMonitorSet", None, None),
        "convergence test": pointer_set_by("SNESSetConvergenceTest", None, None),
        "bounds callback": pointer_set_by("SNESVISetComputeVariableBounds"),
        "line search": _line_search(snes, size),
        "update norm": neighbour(norm, 1, Real, "SNESGetUpdateNorm"),
        "solution norm": neighbour(norm, 2, Real, "SNESGetSolutionNorm"),
    }
    for name, setter, places, getter in (
        ("function count", "IterationNumber", -1, "NumberFunctionEvals"),
        ("linear iterations", "IterationNumber", 1, "LinearSolveIterations"),
        ("linear failures", "MaxLinearSolveFailures", -1, "LinearSolveFailures"),
        ("step failures", "MaxNonlinearStepFailures", -1, "NonlinearStepFailures"),
    ):
        capi.call(f"SNESSet{setter}", snes, Int(0))
        offset = changed_by(f"SNESSet{setter}", integer)
        found[name] = neighbour(offset, places, Int, f"SNESGet{getter}")
    if not hasattr(snes, "getVariableBounds"):
        # They lie beyond `size`, but the search stops at them, and they are known to be there.
        snes.setVariableBounds(lower, upper)
        for name, bound in (("lower bound", lower), ("upper bound", upper)):
            offsets = range(0, SEARCH_LIMIT, ctypes.sizeof(Pointer))
            holds = (
                n for n in offsets if Pointer.from_address(snes.handle + n).value == bound.handle
            )
            found[name] = next(holds, None)
    return {name: offset for name, offset in found.items() if offset is not None}


def _line_search(snes: PETSc.SNES, size: int) -> int | None:
    """Its getter makes one where there is none, which -snes_view would then show."""
    handle = capi.get("SNESGetLineSearch", snes, Pointer)
    offsets = range(0, size, ctypes.sizeof(Pointer))
    return next((n for n in offsets if Pointer.from_address(snes.handle + n).value == handle), None)
