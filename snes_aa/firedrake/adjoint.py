"""pyadjoint makes solvers of its own from the user's options, and they need fewer of them."""

import inspect
from dataclasses import replace
from typing import Any

from petsc4py import PETSc

from ..options import Settings
from .problem import problem_of, user_product


def suited(snes: PETSc.SNES, settings: Settings) -> Settings:
    """The settings for this solver. One of pyadjoint's must leave the user's files alone."""
    if not _is_under_tape():
        return settings
    changes: dict[str, Any] = {"history": None, "checkpoint": None, "restart": None}
    if settings.monitor not in ("stdout", "stderr"):
        changes["monitor"] = None
    if problem_of(snes).is_linear:
        # One exact solve is all that an adjoint equation needs.
        changes |= {"newton_tol": 0.0, "lag": "off", "operator": "given"}
        # pyadjoint drops the appctx.
        if settings.inner_product == "user" and user_product(snes) is None:
            changes["inner_product"] = "auto"
    return replace(settings, **changes)


def _is_under_tape() -> bool:
    """Whether a block of pyadjoint's tape is calling. Nothing on its solvers says so."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "pyadjoint.block":
        frame = frame.f_back
    return frame is not None
