"""A SNES's variable bounds, however they were given."""

import ctypes

from petsc4py import PETSc

from . import capi
from .members import Members


def are_set(snes: PETSc.SNES) -> bool:
    members = Members(snes)
    if members.bounds_callback.value or members.lower_bound.value:
        return True
    if hasattr(snes, "getVariableBounds") and capi.succeeds(snes.getVariableBounds):
        return True
    return bool(capi.get("DMHasVariableBounds", snes.getDM(), ctypes.c_int))
