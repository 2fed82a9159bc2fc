"""Keeping a SNES's line search, which holds the user's checks, when "aa" is asked for.

Our SNES has the type "python". So PETSc takes each request for "aa" as a change of type, as in each
setFromOptions, and destroys the line search.
"""

import ctypes

from petsc4py import PETSc

from .compat import capi
from .compat.members import members_of

KEPT = b"snes_aa line search"
# Where petsc4py holds a pre-check from Python, and where we note that it did.
PRE_CHECK, HAD_PRE_CHECK = "__precheck__", "snes_aa had a pre-check"


def of(snes: PETSc.SNES) -> ctypes.c_void_p:
    """The SNES's own, which is made if need be, and is bt unless the user has chosen."""
    search, library = (
        ctypes.c_void_p(capi.get("SNESGetLineSearch", snes, ctypes.c_void_p)),
        capi.library,
    )
    capi.check(library.SNESLineSearchGetType(search, ctypes.byref(kind := ctypes.c_char_p())))
    if not kind.value:
        capi.check(library.SNESLineSearchSetType(search, b"bt"))
    return search


def default_to_newtons(snes: PETSc.SNES) -> None:
    """Recent petsc4py makes one with no type, which the options would turn into full steps."""
    if members_of(snes).line_search.value:
        of(snes)


def keep(snes: PETSc.SNES) -> None:
    """For a SNES that is about to lose our context."""
    capi.call("PetscObjectCompose", snes, KEPT, members_of(snes).line_search)
    snes.setAttr(HAD_PRE_CHECK, snes.getAttr(PRE_CHECK) is not None)


def put_back(snes: ctypes.c_void_p) -> None:
    """For a SNES on its way from "aa" to "python"."""
    library, search = capi.library, ctypes.c_void_p()
    capi.check(library.PetscObjectQuery(snes, KEPT, ctypes.byref(search)))
    if search:
        capi.check(library.SNESSetLineSearch(snes, search))
    # SNESSetType spares the line search only if the old type has no name.
    capi.check(library.PetscObjectChangeTypeName(snes, None))


def drop_if_stale(snes: PETSc.SNES) -> None:
    """A pre-check that was taken away under another type has left it a dangling pointer."""
    if snes.getAttr(HAD_PRE_CHECK) and snes.getAttr(PRE_CHECK) is None:
        capi.check(capi.library.SNESLineSearchDestroy(ctypes.byref(members_of(snes).line_search)))
    snes.setAttr(HAD_PRE_CHECK, None)
