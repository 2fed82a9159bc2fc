"""pyadjoint makes solvers of its own from the user's options, and they need fewer of them."""

import inspect
from dataclasses import replace

from petsc4py import PETSc

from ..options import Settings, scopes
from .problem import problem_of, user_product


def suited(snes: PETSc.SNES, settings: Settings) -> Settings:
    """The settings for this solver. One of pyadjoint's must leave the user's files alone."""
    if not _is_under_tape():
        return settings
    is_linear = problem_of(snes).is_linear
    # pyadjoint drops the appctx.
    if is_linear and settings.inner_product == "user" and user_product(snes) is None:
        settings = replace(settings, inner_product="auto")
    return scopes.for_pyadjoint(settings, is_linear)


def _is_under_tape() -> bool:
    """Whether a block of pyadjoint's tape is calling. Nothing on its solvers says so."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "pyadjoint.block":
        frame = frame.f_back
    return frame is not None
