"""A SNES's tolerances and limits, and our own defaults for them."""

import math

import numpy as np
from petsc4py import PETSc

from ..checks.stopping import Tolerances
from ..options import Settings
from .compat import capi

EPSILON = float(np.finfo(PETSc.RealType).eps)
IS_SINGLE = EPSILON > 1e-10
PETSC_DIVTOL = 1e4
# What any SNES starts with, and what suits a fixed-point iteration: the limits are those of
# PETSc's own nrichardson, and stol is by judgement.
DEFAULTS = {
    "max_it": (50, 10_000),
    "max_funcs": (10_000, 30_000),
    "stol": (PETSc.RealType(1e-5), 1e-6) if IS_SINGLE else (1e-8, 1e-12),
}


def _is_given(snes: PETSc.SNES, name: str) -> bool:
    with capi.own_options(snes):
        return PETSc.Options().hasName(f"{snes.getOptionsPrefix() or ''}snes_{name}")


def given(snes: PETSc.SNES) -> set[str]:
    """Those in the options database. A value that equals the default does not show a choice."""
    return {name for name in (*DEFAULTS, "divergence_tolerance") if _is_given(snes, name)}


def swap_defaults(snes: PETSc.SNES, names: set[str], to_ours: bool) -> set[str]:
    """Exchange Newton's defaults and ours, leave what the user chose, and say which changed."""
    changed = set()
    for name in sorted(names):
        old, new = DEFAULTS[name] if to_ours else reversed(DEFAULTS[name])
        if math.isclose(getattr(snes, name), old, rel_tol=EPSILON) and not _is_given(snes, name):
            setattr(snes, name, new)
            changed.add(name)
    return changed


def read(snes: PETSc.SNES, settings: Settings, given: set[str]) -> Tolerances:
    divtol = capi.divergence_tolerance(snes)
    # Recovery deals with growth, and a plain iteration may well pass PETSc's default limit.
    is_default = divtol == PETSC_DIVTOL and "divergence_tolerance" not in given
    if divtol < 0 or (settings.recovery and is_default):
        divtol = math.inf
    rtol, atol, stol, max_it = snes.getTolerances()
    return Tolerances(rtol, atol, stol, EPSILON, divtol, capi.forces_iteration(snes), max_it)


def newtons_stol(snes: PETSc.SNES, given: set[str]) -> float:
    """The one that newtonls would have."""
    theirs, ours = DEFAULTS["stol"]
    return theirs if snes.stol == ours and "stol" not in given else snes.stol


def has_own_limit(snes: PETSc.SNES, given: set[str]) -> bool:
    return snes.max_it != DEFAULTS["max_it"][1] or "max_it" in given
