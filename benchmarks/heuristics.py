"""Each heuristic, and how to switch it off from outside: by another constant or function."""

import math
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple
from unittest import mock

from snes_aa.ladder import rows
from snes_aa.methods.anderson import depth
from snes_aa.methods.newton import line_search

# A group of the benchmark, and our solver on it.
RUNS = {
    "ordinary": ("ordinary", "auto"),
    "hard": ("hard", "auto"),
    "hard, stable": ("hard", "stable"),
    "small": ("small", "auto"),
    "sequences": ("sequences", "snes-aa"),
    "maps": ("maps", "snes-aa"),
}
MAPS, STABLE = ("maps",), ("hard, stable",)
COLD = ("hard", "small")
LAG = ("ordinary", "sequences")
NEWTON = (*COLD, *LAG)


class Heuristic(NamedTuple):
    """The ``runs`` are those that can reach it."""

    runs: tuple[str, ...]
    patches: list[Any]


def put(name: str, value: Any) -> Any:
    return mock.patch(f"snes_aa.{name}", value)


def answer(name: str, value: Any) -> Any:
    """The function gives this, whatever it is asked."""
    return put(name, lambda *_, **__: value)


def wrap(name: str, wrapper: Callable[..., Any]) -> Any:
    """``wrapper`` gets the function itself before its arguments."""
    usual = resolve_name(f"snes_aa.{name}")
    return put(name, lambda *arguments, **keywords: wrapper(usual, *arguments, **keywords))


def nudge(*names: str) -> list[Any]:
    """No rule is off. This shows how much the counts move by chance."""
    return [put(name, 1.03 * resolve_name(f"snes_aa.{name}")) for name in names]


def without_rows(*names: str) -> list[Any]:
    def less(choice: rows.Choice) -> rows.Choice:
        return choice._replace(rows=tuple(row for row in choice.rows if row not in names))

    auto = mock.patch.dict(rows.LADDERS, auto=less(rows.LADDERS["auto"]))
    return [auto, put("ladder.rows.STABLE", less(rows.STABLE))]


def _no_radius(usual: Any, self: Any, step: Any) -> Any:
    ruling = usual(self, step)
    self.radius = math.inf
    return ruling


def _no_heights(usual: Any, self: Any, step: Any) -> Any:
    self.height = math.inf
    if not math.isnan(step.foreseen):
        step.foreseen = 0.0
    return usual(self, step)


def _no_cut(progress: Any, settings: Any) -> int:
    return min(progress.depth + 1, settings.depth)


_R, _N, _S = "methods.anderson.recovery.", "methods.newton.method.", "methods.newton.line_search."
_P, _T = "methods.pseudo_transient.", "ladder.stable."
_TABLE: dict[str, tuple[Any, ...]] = {
    "noise: Anderson": (
        MAPS,
        *nudge(
            "methods.anderson.curvature.UNSHARED",
            "methods.anderson.depth.SURPRISE",
            "methods.anderson.escape.DOUBT",
        ),
    ),
    "noise: Newton": ((*NEWTON, *STABLE), *nudge("core.age.LOSS", _S + "MONOTONE", _P + "AIM")),
    "penalty": (
        MAPS,
        wrap("methods.anderson.curvature.estimate", lambda f, *a, **k: f(*a, **k | {"weight": 0})),
    ),
    "penalty refitted seldom": (MAPS, put("methods.anderson.schedule.REFIT", 0)),
    "penalty suspended when idle": (MAPS, put("methods.anderson.schedule.IDLE", 0)),
    "no penalty on expanding maps": (MAPS, put("methods.anderson.step.EXPANDING", math.inf)),
    "depth cut after a surprise": (MAPS, mock.patch.dict(depth.POLICIES, auto=_no_cut)),
    "escape": (MAPS, answer("methods.anderson.escape.is_needed", False)),
    "escape when in doubt": (
        MAPS,
        wrap(
            "methods.anderson.escape.is_needed", lambda f, s, *a: f(s, *a) and s.growth_rate() > 0
        ),
    ),
    "escape by a time step": (MAPS, answer("methods.anderson.escape.time_step", None)),
    "bolder escapes": (
        MAPS,
        wrap("methods.anderson.escape.time_step", lambda f, *a: f(*a[:-1], 0)),
    ),
    "signs kept": (
        MAPS,
        wrap("methods.anderson.limiter.Limiter.__init__", lambda f, *a: f(*a[:-1], False)),
    ),
    "no return to a bound": (MAPS, put("methods.anderson.limiter.NEAR", 0)),
    "rejection on growth": (
        MAPS,
        put(_R + "GROWTH_ACCELERATED", math.inf),
        put(_R + "GROWTH_PLAIN", math.inf),
    ),
    "trust radius": (MAPS, wrap(_R + "Recovery._reject", _no_radius)),
    "heights": (MAPS, wrap(_R + "Recovery.judge", _no_heights)),
    "patience with linear maps": (MAPS, put(_R + "LINEAR_PATIENCE", 50)),
    "any root if plain steps are unstable": (MAPS, put(_R + "UNSTABLE", math.inf)),
    "stall fallback": (MAPS, put(_R + "PATIENCE", math.inf), put(_R + "LINEAR_PATIENCE", math.inf)),
    "watchdog": (NEWTON, answer(_S + "NaturalMonotonicity._look_ahead", False)),
    "refined step length": (NEWTON, put(_S + "REFINED", math.inf)),
    "natural monotonicity": (NEWTON, put(_S + "NaturalMonotonicity.test", line_search.Armijo.test)),
    "limit on growth of F": (COLD, put(_S + "MOST_GROWTH", math.inf)),
    "energy search": (NEWTON, answer("methods.newton.energy._is_symmetric", False)),
    "rebuild when steps grow": (NEWTON, answer(_N + "Newton._steps_grow", False)),
    "step through noise": (NEWTON, put(_N + "LOCAL", 0)),
    "negligible steps": (NEWTON, put(_N + "BENEFIT_OF_DOUBT", 1)),
    "poor steps": (COLD, answer(_N + "Newton._is_poor", False)),
    "predictor": (LAG, answer(_N + "Newton._predicted", None)),
    "early rebuild": (LAG, put(_N + "EARLY", 1)),
    "carried history": (
        LAG,
        wrap(
            "methods.anderson.accelerator.Accelerator.start",
            lambda f, self, x, _, *a: f(self, x, False, *a),
        ),
    ),
    "Anderson on a lagged Jacobian": (
        NEWTON,
        wrap("methods.anderson.policies.choose_depth", lambda f, *a: 0),
    ),
    "expected gain of a rebuild": (LAG, wrap("core.age.Renewal.add", lambda f, *a: f(*a[:4]))),
    "forcing terms": (LAG, answer("methods.newton.forcing.Forcing.tolerance", 0.0)),
    "quadratic forcing": (
        LAG,
        wrap(
            "methods.newton.forcing.Forcing.tolerance",
            lambda f, s, n, r, is_current: f(s, n, r, False),
        ),
    ),
    "preconditioner kept": (
        LAG,
        answer("petsc.linear.operators.KSPOperator._may_keep_preconditioner", False),
    ),
    "costs by preconditioner": (LAG, put("petsc.linear.operators.KSPOperator._costs", (0.4, 3.2))),
    "Picard's operator kept": (COLD, put("core.age.LITTLE_DRIFT", 0)),
    "return from Picard to Newton": (COLD, put("ladder.ladder.WITHIN_LADDER", 0)),
    **{
        f"row {name}": ((*COLD, *STABLE), *without_rows(name))
        for name in (
            "entry",
            "picard",
            "backtracking",
            "patient_picard",
            "homotopy",
            "diagonal_homotopy",
        )
    },
    "row pseudo_time": (COLD, *without_rows("pseudo_time")),
    "row small_homotopy": (("small",), *without_rows("small_homotopy")),
    "row pseudo_time_by_rows": (("small",), *without_rows("pseudo_time_by_rows")),
    "march keeps its factors": (STABLE, put(_P + "OLDEST", 1)),
    "march follows the flow": (STABLE, answer(_P + "PseudoTransient._is_against_flow", False)),
    "march hands over early": (STABLE, put(_P + "NEAR", 0)),
    "stations": (STABLE, put(_T + "STATIONS", ())),
    "poles": (STABLE, answer("petsc.problem.SNESProblem.crosses_pole", False)),
    "departure that misleads Newton": (STABLE, answer(_T + "StableTarget._misleads_newton", False)),
    "long departure": (STABLE, put(_T + "MOST_DOUBLINGS", 0)),
}
HEURISTICS = {name: Heuristic(runs, patches) for name, (runs, *patches) in _TABLE.items()}
