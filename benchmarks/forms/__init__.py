"""Firedrake problems that are given by their residual alone: cold starts, and sequences."""

import inspect
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from ..measure import Case, Group, Outcome
from . import (
    applied,
    applied_aside,
    cold_start,
    drawn,
    dynamic,
    dynamic_aside,
    physical,
    physical_aside,
    rough_sequences,
    sequences,
    sequences_aside,
    steady,
    timing,
)
from .judging import Judged, is_minimum

# Of the steady problems, these were set aside, and these have several stationary points.
ASIDE = ("sudden_expansion", "porous_convection", "sheared_block_3d", "ginzburg_landau")
# This one was set aside too, until it showed a march that was given up too soon.
FITTED = ("keller_segel",)
ENERGIES = ("drooping_beam", "allen_cahn", "sheared_block_3d", "ginzburg_landau")
ON_TWO_RANKS = ("heat_3d_gamg", "unsteady_cavity", "burgers", "invasion_3d_gamg")
SEEDS = range(4)


def problems_of(module: ModuleType) -> dict[str, Callable[..., Any]]:
    functions = (each for each in vars(module).values() if inspect.isfunction(each))
    own = (each for each in functions if each.__module__ == module.__name__)
    return {each.__name__: each for each in own if not each.__name__.startswith("_")}


def _case(name: str, run: Callable[..., Outcome | None], module: ModuleType) -> Case:
    is_aside = (
        module in (physical_aside, dynamic_aside, sequences_aside, applied_aside, drawn)
        or name in ASIDE
    )
    is_aside = is_aside and name not in FITTED
    return Case(name, run, "aside" if is_aside else "fitted", 2 if name in ON_TWO_RANKS else 1)


def _timed(*modules: ModuleType) -> list[Case]:
    return [
        _case(name, partial(timing.outcome, build), module)
        for module in modules
        for name, build in problems_of(module).items()
    ]


def _steady_from_rest(name: str, solver: str, size: int) -> Outcome | None:
    def build() -> Judged:
        problem = getattr(steady, name)(size)
        return Judged(problem, lambda: name not in ENERGIES or is_minimum(problem))

    return cold_start.outcome(build, solver)


def _of_own_size(build: Callable[[], Judged], solver: str, size: int) -> Outcome | None:
    return cold_start.outcome(build, solver)


_COLD_STARTS = [
    _case(name, partial(_steady_from_rest, name), steady) for name in problems_of(steady)
]
_COLD_STARTS += [
    _case(name, partial(_of_own_size, build), module)
    for module in (physical, physical_aside, dynamic, dynamic_aside)
    for name, build in problems_of(module).items()
]
_COLD_STARTS += [
    _case(f"{name} seed={seed}", partial(_of_own_size, partial(build, seed)), drawn)
    for name, build in problems_of(drawn).items()
    for seed in SEEDS
]
HARD = Group(_COLD_STARTS, cold_start.OURS, cold_start.PEERS, (cold_start.LAG,), sizes=(2000, 2000))
SEQUENCES = Group(
    _timed(sequences, rough_sequences, sequences_aside),
    [timing.OURS],
    [*timing.NEWTONS, *timing.LAGGED],
    (timing.QN, timing.SINGLE),
    (10_000, 1000),
    "seconds",
    timing.NEWTONS,
)
_UNDER_TS = [
    Case("ts_brusselator", partial(timing.stepped, "ts_brusselator")),
    Case("ts_nerve", partial(timing.stepped, "ts_nerve"), "aside"),
]
APPLIED = SEQUENCES._replace(cases=_timed(applied, applied_aside) + _UNDER_TS)
STEADY = SEQUENCES._replace(
    cases=_timed(steady), peers=timing.NEWTONS, others=(timing.QN, timing.PICARD), unlagged=[]
)
