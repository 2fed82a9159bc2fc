"""Flows from rest on which Picard's iteration expands, and a form that is swept field by field."""

from functools import partial
from typing import Any

import firedrake as fd
from firedrake import Identity, dx, grad, inner, sym

from ..measure import Case, Group, Outcome
from . import steady, timing
from .problem import LU, Problem, box, flow, lid, rectangle, taylor_hood

_QUIET = {"snes_type": "aa", "snes_aa_diagnose": "off", "snes_max_it": 400}
_PICARD = _QUIET | {"snes_aa_operator": "picard"}
_NPC = {f"npc_{name}": value for name, value in (_PICARD | LU | {"snes_max_it": 1}).items()}
_PICARD_NEWTON = _NPC | {"snes_linesearch_type": "basic", "snes_divergence_tolerance": 1e300}
FLOW_SOLVERS: dict[str, dict[str, Any]] = {
    "Picard–Anderson": _PICARD,
    "Picard–Newton, reuse auto": _PICARD_NEWTON | {"npc_snes_aa_reuse": "auto"},
    "Picard–Anderson, β = 1": _PICARD | {"snes_aa_beta": 1},
    "Picard–Newton": _PICARD_NEWTON,
    "bt": {"snes_linesearch_type": "bt"},
}


def driven_cavity(cells: int, reynolds: float = 3000) -> Problem:
    return Problem(flow(z := taylor_hood(rectangle(cells, cells)), 1 / reynolds), z, lid(z))


def heated_cavity(cells: int) -> Problem:
    return steady.heated_cavity(13 * cells**2)


def _flow(build: Any, cells: int, solver: str, size: int) -> Outcome:
    return timing.run(build(cells), FLOW_SOLVERS[solver])


FLOWS = Group(
    [
        Case(f"{build.__name__} n={n}", partial(_flow, build, n), "fitted" if n < 19 else "aside")
        for build, meshes in ((heated_cavity, (12, 14, 16, 18, 20, 22, 24)), (driven_cavity, (24,)))
        for n in meshes
    ],
    list(FLOW_SOLVERS)[:2],
    list(FLOW_SOLVERS)[2:],
)

_SPLIT = {"mat_type": "nest", "pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}
_SPLIT |= {f"fieldsplit_{name}": value for name, value in LU.items()}
SPLIT_SOLVERS: dict[str, dict[str, Any]] = {
    "sweep": _QUIET | _SPLIT | {"snes_aa_lag": "auto", "ksp_type": "preonly"},
    "aa, GMRES and the split": _QUIET | _SPLIT | {"ksp_type": "gmres"},
    "Newton, GMRES and the split": _SPLIT | {"ksp_type": "gmres"},
    "Newton, LU": {},
}


def hot_resistor(size: int) -> Problem:
    """A current heats a bar, which expands. Its conductivity falls with both heat and strain."""
    mesh = box(max(round((size / 10) ** (1 / 3)) - 1, 2), 2)
    Q = fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(Z := Q * Q * fd.VectorFunctionSpace(mesh, "CG", 1))
    (potential, T, u), (q, s, v) = fd.split(z), fd.TestFunctions(Z)
    current = grad(potential) / (1 + T + fd.div(u))
    stress = 2 * sym(grad(u)) + (fd.div(u) - 0.2 * T) * Identity(3)
    F = inner(current, grad(q)) + inner(stress, grad(v))
    F += (1 + T / 2) * inner(grad(T), grad(s)) - 20 * inner(current, grad(potential)) * s
    ends = [fd.DirichletBC(Z.sub(0), value, side) for side, value in ((1, 0), (2, 1))]
    ends += [fd.DirichletBC(Z.sub(field), 0, (1, 2)) for field in (1, 2)]
    z.subfunctions[0].interpolate(fd.SpatialCoordinate(mesh)[0] / 2)
    return Problem(F * dx(degree=2), z, ends)


def _split(solver: str, size: int) -> Outcome:
    timing.run(hot_resistor(timing.WARM_UP), SPLIT_SOLVERS[solver])
    return timing.run(hot_resistor(size), SPLIT_SOLVERS[solver])


SPLIT = Group(
    [Case("hot_resistor", _split, "aside")],
    list(SPLIT_SOLVERS)[:2],
    list(SPLIT_SOLVERS)[2:],
    sizes=(40_000, 2000),
    cost="seconds",
)
