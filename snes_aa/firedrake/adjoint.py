"""pyadjoint makes solvers of its own from the user's options, and they need fewer of them."""

import inspect
from dataclasses import replace
from typing import Any

from petsc4py import PETSc

from ..options import Settings, scopes
from .problem import problem_of, taped_form, user_product

KEY = "snes_aa choices"


def suited(snes: PETSc.SNES, settings: Settings) -> Settings:
    """The settings for this solver. One of pyadjoint's must leave the user's files alone."""
    if _calling_block() is None:
        return settings
    is_linear = problem_of(snes).is_linear
    # pyadjoint drops the appctx.
    if is_linear and settings.inner_product == "user" and user_product(snes) is None:
        settings = replace(settings, inner_product="auto")
    return scopes.for_pyadjoint(settings, is_linear)


def configured(snes: PETSc.SNES, own: dict[str, Any]) -> dict[str, Any]:
    """What `configure` gave the user's solver, if this one stands in for that on pyadjoint's tape.

    The user's solver leaves its ``own`` on the form, which is all that the tape's block shares.
    """
    block = _calling_block()
    cache = getattr(getattr(block, "lhs", None) if block else taped_form(snes), "_cache", {})
    if block is None and own:
        cache[KEY] = own
    return cache.get(KEY, {}) if block and not own else {}


def taped_unknown() -> Any:
    """The user's own, if this solver is the tape's and has a copy."""
    return getattr(_calling_block(), "func", None)


def is_on_tape() -> bool:
    """Whether this solve is being taped, or replayed. Annotation is paused during both."""
    frame = inspect.currentframe()
    while frame:
        module = frame.f_globals.get("__name__", "")
        is_taping = module.startswith("firedrake.adjoint_utils") and frame.f_locals.get("annotate")
        if is_taping or module == "pyadjoint.block":
            return True
        frame = frame.f_back
    return False


def _calling_block() -> Any:
    """That of pyadjoint's tape, if one is calling. Nothing on its solvers says so."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "pyadjoint.block":
        frame = frame.f_back
    return frame and frame.f_locals.get("self")
