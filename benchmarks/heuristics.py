"""Each heuristic, and how to switch it off from outside: by another constant or function."""

import math
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from snes_aa.ladder import rows
from snes_aa.methods.anderson import depth
from snes_aa.methods.newton import line_search

from .forms.cold_start import LAG as LAG_ALONE
from .forms.cold_start import WITH_MASS

# A group of the benchmark, and our solver on it.
RUNS = {
    "ordinary": ("ordinary", "auto"),
    "hard": ("hard", "auto"),
    "hard, stable": ("hard", "stable"),
    "hard, mass": ("hard", WITH_MASS),
    "hard, lag": ("hard", LAG_ALONE),
    "small": ("small", "auto"),
    "small, stable": ("small", "stable"),
    "sequences": ("sequences", "snes-aa"),
    "applied": ("applied", "snes-aa"),
    "maps": ("maps", "snes-aa"),
    "sweeps": ("sweeps", "reuse auto"),
    "flows": ("flows", "Picard–Anderson"),
    "switch": ("switch", "with the switch"),
}
MAPS, STABLE, COLD, LAG = (
    ("maps",),
    ("hard, stable",),
    ("hard", "small"),
    ("ordinary", "sequences", "applied"),
)
SWEEPS, FLOWS, MASS = ("sweeps",), ("flows",), ("hard, mass",)
ANDERSON, NEWTON, MARCH = "methods.anderson", "methods.newton", "methods.pseudo_transient"
SEARCH, COSTS, FINISH = f"{NEWTON}.line_search", "petsc.linear.costs", "petsc.newton_finish"


class Heuristic(NamedTuple):
    """The ``runs`` are those that can reach it."""

    runs: tuple[str, ...]
    patches: tuple[Any, ...]


HEURISTICS: dict[str, Heuristic] = {}


def add(name: str, runs: tuple[str, ...], *patches: Any) -> None:
    HEURISTICS[name] = Heuristic(runs, patches)


def put(name: str, value: Any) -> Any:
    return mock.patch(f"snes_aa.{name}", value)


def answer(name: str, value: Any) -> Any:
    """The function gives this, whatever it is asked."""
    return put(name, lambda *_, **__: value)


def wrap(name: str, wrapper: Callable[..., Any]) -> Any:
    """``wrapper`` gets the function itself before its arguments."""
    usual = resolve_name(f"snes_aa.{name}")
    return put(name, lambda *arguments, **keywords: wrapper(usual, *arguments, **keywords))


def with_last(name: str, value: Any) -> Any:
    """The function gets this as its last argument."""
    return wrap(name, lambda usual, *arguments: usual(*arguments[:-1], value))


def nudged(name: str) -> Any:
    return put(name, 1.03 * resolve_name(f"snes_aa.{name}"))


def without_row(name: str) -> Any:
    ladders = {key: tuple(row for row in each if row != name) for key, each in rows.LADDERS.items()}
    return mock.patch.dict(rows.LADDERS, ladders)


def _unweighted(usual: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    return usual(*arguments, **keywords | {"weight": 0})


def _only_if_growing(usual: Callable[..., bool], secants: Any, *arguments: Any) -> bool:
    return usual(secants, *arguments) and secants.growth_rate() > 0


def _never_cut(progress: Any, settings: Any) -> int:
    return min(progress.depth + 1, settings.depth)


def _no_rival(usual: Callable[..., Any], *arguments: Any, **_: Any) -> Any:
    return usual(*arguments)


def _as_if_lagged(usual: Callable[..., float], *arguments: Any, **_: Any) -> float:
    return usual(*arguments[:3], False)


# Moving a few constants by 3% switches nothing off, and shows how much the counts move by chance.
_OF_ANDERSON = "curvature.UNSHARED", "depth.SURPRISE", "escape.DOUBT"
_OF_NEWTON = "core.age.LOSS", f"{SEARCH}.MONOTONE", f"{MARCH}.method.AIM"
add(
    "chance, in Anderson",
    MAPS + SWEEPS + FLOWS,
    *(nudged(f"{ANDERSON}.{name}") for name in _OF_ANDERSON),
)
add("chance, in Newton", COLD + LAG + STABLE, *map(nudged, _OF_NEWTON))

add("penalty", MAPS, wrap(f"{ANDERSON}.curvature.estimate", _unweighted))
add("penalty refitted seldom", MAPS, put(f"{ANDERSON}.penalty.REFIT", 0))
add("penalty suspended when idle", MAPS, put(f"{ANDERSON}.penalty.IDLE", 0))
add("depth cut after a surprise", MAPS, mock.patch.dict(depth.POLICIES, auto=_never_cut))
add("escape", MAPS, answer(f"{ANDERSON}.escape.is_needed", False))
add("escape when in doubt", MAPS, wrap(f"{ANDERSON}.escape.is_needed", _only_if_growing))
add("escape by a time step", MAPS, answer(f"{ANDERSON}.escape.time_step", None))
add("longer escapes", MAPS, with_last(f"{ANDERSON}.escape.time_step", 0))
add("rejection on growth", MAPS, put(f"{ANDERSON}.recovery.GROWTH", math.inf))
add("damping", MAPS + SWEEPS + FLOWS, put(f"{ANDERSON}.damping.WAIT", math.inf))
add("damping waits", MAPS + SWEEPS, put(f"{ANDERSON}.damping.WAIT", 0))
add("more penalty with damping", MAPS + FLOWS, put(f"{ANDERSON}.penalty.CAUTION", 0))

add("carried inverse", SWEEPS, put(f"{ANDERSON}.carried.SETBACKS", 0))
add("choice of its lifetime", SWEEPS, put(f"{ANDERSON}.carried.LIFETIMES", (10,)))
add("its test by secants", SWEEPS, put(f"{ANDERSON}.carried.WORTH", 10.0))
add("its test by pace", SWEEPS, answer(f"{ANDERSON}.pace.Trials.add", None))
add("its rest after setbacks", SWEEPS, put(f"{ANDERSON}.carried.SETBACKS", math.inf))
add("predictor's polynomials", SWEEPS + LAG, put("methods.predictor.DEGREE", 1))
add("predictor's fits", SWEEPS + LAG, answer("methods.predictor._fits", np.zeros((0, 0))))

_BY_F_ALONE = put(f"{SEARCH}.NaturalMonotonicity.test", line_search.Armijo.test)
add("natural monotonicity", COLD + LAG, _BY_F_ALONE)
add("refined step length", COLD + LAG, put(f"{SEARCH}.REFINED", math.inf))
add("energy search", COLD + LAG, answer(f"{NEWTON}.energy.is_symmetric", False))
add("giving up a creep", COLD, put(f"{NEWTON}.creep.MOST_POOR", math.inf))
add("rebuild when steps grow", COLD + LAG, answer(f"{NEWTON}.method.Newton._steps_grow", False))
add("expected gain of a rebuild", COLD + LAG, with_last("core.age.Renewal.add", 0.0))
add(
    "expected gain learnt", ("hard, lag",), answer(f"{NEWTON}.reuse.ReuseRule.before_rebuild", None)
)
add("Anderson on a lagged Jacobian", COLD + LAG, answer(f"{ANDERSON}.algorithm.choose_depth", 0))
add(
    "predictor", SWEEPS + LAG, answer("methods.predictor.Predictor._are_trusted", np.zeros(1, bool))
)
add("a long first step on trial", LAG, put(f"{NEWTON}.method.TRIAL", math.inf))
add("no probe near the last solution", LAG, put(f"{NEWTON}.method.NEAR", -1))
add(
    "Newton's step as the predictor's rival",
    LAG,
    wrap("methods.predictor.Predictor.step", _no_rival),
)
add("forcing terms", LAG, answer(f"{NEWTON}.forcing.Forcing.tolerance", 0.0))
add("quadratic forcing", LAG, wrap(f"{NEWTON}.forcing.Forcing.tolerance", _as_if_lagged))
add(
    "costs by preconditioner",
    LAG,
    put(f"{COSTS}.COSTS", {}),
    put(f"{COSTS}.NESTED_COSTS", (0.4, 3.2)),
)
add("costs by flops", LAG, put(f"{COSTS}.PRODUCTS", math.inf))
add("no lag where a rebuild is a trifle", LAG, put(f"{NEWTON}.reuse.TRIFLE", 0))
add("submatrix for few free entries", LAG, put("petsc.linear.restriction.FEW_FREE", 0))
add("fields passed by F alone", (*LAG, "hard"), put("checks.stopping.by_field.ALIKE", 0))

add("Picard's operator kept", ("hard, lag", "small"), put("core.age.LITTLE_DRIFT", 0))
add("return from Picard to Newton", COLD, put("ladder.combinators.FALL", 0))
for _row in rows.LADDERS["auto"][1:]:
    add(f"row {_row}", MASS if _row == "pseudo_time_by_guess" else COLD, without_row(_row))
add("switch gives up a creep", ("switch",), put(f"{FINISH}.MOST_IDLE", math.inf))
add("switch tries again soon", ("switch",), put(f"{FINISH}.RETRY", 0.1))
add("switch's homotopy", ("switch",), put(f"{FINISH}.WAIT", 10**6))
add("switch waits for a stall", ("switch",), put(f"{FINISH}.WAIT", 1))
add("march keeps its factors", STABLE, put(f"{MARCH}.method.OLDEST", 1))
add("march hands over early", STABLE, put(f"{MARCH}.course.NEAR", 0))
add("long departure", STABLE + MASS, put("ladder.departure.BEND", 1e-6))
add("stations of a long step", STABLE + MASS, put(f"{MARCH}.euler.LONG", math.inf))
add("restoring constraints", STABLE + MASS, put(f"{MARCH}.euler.STUBBORN", math.nan))
add("deeper cuts of τ", STABLE + MASS, put(f"{MARCH}.method.CUTS", (0.25, 0.25)))
add("faster growth of τ", MASS, put(f"{MARCH}.method.MOST_GROWTH", 3.0))
add("patience with long transients", MASS, put(f"{MARCH}.course.FURTHER", (0.5, 0.5)))
add(
    "looking ahead for a runaway",
    (*STABLE, *MASS, "small, stable"),
    put(f"{MARCH}.course.SUSPECT", 1e300),
)
