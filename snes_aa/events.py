"""The events that -log_view shows."""

from petsc4py import PETSc


def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name, PETSc.Log.Class("SNES AA"))


MAP = _event("SNESAAMap")
ORTHOGONALISE = _event("SNESAAOrthog")
FIT = _event("SNESAAFit")
COMBINE = _event("SNESAACombine")
NEWTON = _event("SNESAANewton")
CHECKPOINT = _event("SNESAACheckpoint")
