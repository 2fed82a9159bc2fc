"""A SNES's variable bounds, however they were given."""

import ctypes

import numpy as np
from petsc4py import PETSc

from ..core.bounds import Box, checked_box
from ..errors import SetupError
from .compat import capi
from .compat.members import ComputeBounds, Pointer, members_of
from .vectors import VecSpace


def read(snes: PETSc.SNES, space: VecSpace) -> Box | None:
    """As in PETSc, vectors come before a callback, and that before the DM."""
    vecs = _given(snes, space) or _computed(snes, space)
    if vecs is None:
        return None
    if space.any(any(vec.getSizes() != space.template.getSizes() for vec in vecs)):
        raise SetupError("the variable bounds are not laid out like the solution")
    lower, upper = (vec.array_r.real.copy() for vec in vecs)
    # PETSc's infinity is a large number, which would overflow in our arithmetic.
    lower[lower <= PETSc.NINFINITY], upper[upper >= PETSc.INFINITY] = -np.inf, np.inf
    return checked_box(space, lower, upper, space.reals_per_entry)


def _given(snes: PETSc.SNES, space: VecSpace) -> tuple[PETSc.Vec, PETSc.Vec] | None:
    if hasattr(snes, "getVariableBounds"):
        return snes.getVariableBounds() if capi.succeeds(snes.getVariableBounds) else None
    members = members_of(snes)
    if not members.lower_bound.value:
        return None
    lower, upper = space.scratch("lower"), space.scratch("upper")
    for source, vec in ((members.lower_bound, lower), (members.upper_bound, upper)):
        capi.check(capi.library.VecCopy(Pointer(source.value), Pointer(vec.handle)))
    return lower, upper


def _computed(snes: PETSc.SNES, space: VecSpace) -> tuple[PETSc.Vec, PETSc.Vec] | None:
    callback, dm = members_of(snes).bounds_callback.value, snes.getDM()
    if not (callback or capi.get("DMHasVariableBounds", dm, ctypes.c_int)):
        return None
    lower, upper = space.scratch("lower"), space.scratch("upper")
    handles = Pointer(lower.handle), Pointer(upper.handle)
    if callback:
        capi.check(ComputeBounds(callback)(snes.handle, *handles))
    else:
        capi.call("DMComputeVariableBounds", dm, *handles)
    return lower, upper


def hand_to_npc(npc: PETSc.SNES, box: Box, space: VecSpace) -> None:
    """Cutting an unbounded solve's result would not solve the variational inequality."""
    is_ours = npc.handle in capi.living
    if not (is_ours or npc.getType().startswith("vi")):
        raise SetupError(
            f"an NPC of type {npc.getType()} cannot keep to variable bounds. "
            "Use vinewtonrsls or this plugin as the NPC, or -snes_aa_map ksp"
        )
    npc.setVariableBounds(*as_vecs(box, space))


def as_vecs(box: Box, space: VecSpace) -> tuple[PETSc.Vec, PETSc.Vec]:
    vecs = space.scratch("inner lower"), space.scratch("inner upper")
    for vec, bound in zip(vecs, box, strict=True):
        vec.setArray(np.clip(bound, PETSc.NINFINITY, PETSc.INFINITY)[:: space.reals_per_entry])
    return vecs
