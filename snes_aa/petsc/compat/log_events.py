"""The events that -log_view shows."""

from petsc4py import PETSc

from ...core.space import Timers


def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name, PETSc.Log.Class("SNES AA"))


MAP = _event("SNESAAMap")
TIMERS = Timers(*map(_event, ("SNESAAOrthog", "SNESAAFit", "SNESAACombine", "SNESAACheckpoint")))
NEWTON = _event("SNESAANewton")
