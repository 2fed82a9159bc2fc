"""Hard cold starts on the finest of three meshes, with -snes_aa_hierarchy and without."""

from functools import partial
from unittest import mock

import firedrake as fd

from ..measure import Case, Group, Outcome
from . import steady, timing
from .problem import Problem, rectangle, side

NAMES = (
    "ginzburg_landau",
    "cavity_3000",
    "porous_medium",
    "bingham_cavity",
    "cavity_1000",
    "heated_cavity",
    "p_laplace_6",
    "bingham_duct",
)
REFINEMENTS = 2


def _finest(size: float) -> fd.MeshGeometry:
    n = side(size / 4**REFINEMENTS)
    return fd.MeshHierarchy(rectangle(n, n), REFINEMENTS)[-1]


def _build(name: str, size: int) -> Problem:
    with mock.patch.object(steady, "_square", _finest):
        return getattr(steady, name)(size)


def _outcome(name: str, solver: str, size: int) -> Outcome | None:
    if size >= timing.TIMED:
        # The transfers have kernels of their own.
        timing.run(_build(name, timing.WARM_UP), timing.SOLVERS[solver])
    return timing.outcome(partial(_build, name), solver, size)


GROUP = Group(
    [Case(name, partial(_outcome, name)) for name in NAMES],
    [timing.HIERARCHY],
    [timing.OURS],
    sizes=(40_000, 1000),
    cost="seconds",
)
