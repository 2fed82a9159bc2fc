"""The events that -log_view shows."""

from petsc4py import PETSc

from ...core.space import Timers


def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name, PETSc.Log.Class("SNES AA"))


MAP = _event("SNESAAMap")
TIMERS = Timers(_event("SNESAAOrthog"), _event("SNESAAFit"), _event("SNESAACombine"))
NEWTON = _event("SNESAANewton")
CHECKPOINT = _event("SNESAACheckpoint")
