"""Fixed-point problems, on which every accelerator gets the same map and the same start."""

import time
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..measure import Case, Group, Outcome
from . import solvers
from .common import Map
from .solvers import OURS, PEERS
from .suite import SUITE, Problem

# A chaotic problem's outcome is the median of so many starts.
STARTS = 3
SOLVERS: dict[str, Any] = {OURS: solvers.ours}
SOLVERS |= {name: partial(peer, depth=None) for name, peer in PEERS.items()}
# Depths that serve these peers better than their defaults. KINSOL's default is no acceleration.
SOLVERS |= {
    f"{name}, m = {depth}": partial(PEERS[name], depth=depth)
    for name, depth in (("PETSc anderson", 10), ("KINSOL", 2), ("KINSOL", 10))
}
OPTIONS: dict[str, dict[str, Any]] = {
    "target any": {"target": "any"},
    "no recovery": {"recovery": False},
    "depth 10": {"depth_policy": "constant", "depth": 10},
    "unbounded depth": {"depth_policy": "unbounded"},
}
SOLVERS |= {f"{OURS}, {name}": partial(solvers.ours, **each) for name, each in OPTIONS.items()}


@lru_cache(len(SUITE))
def _built(number: int) -> tuple[Map, np.ndarray, np.ndarray | None]:
    """The map, its start, and the fixed point that counts, if there are several."""
    problem = SUITE[number]
    g, start = problem.build(**problem.arguments)
    return g, start, solvers.plain_limit(g, start) if problem.has_others else None


def _run(problem: Problem, solver: str, size: int) -> Outcome:
    g, start, answer = _built(SUITE.index(problem))
    outcomes = []
    for guess in solvers.perturbed_starts(start, STARTS if problem.chaotic else 1):
        referee, started = solvers.Referee(g, answer=answer), time.perf_counter()
        SOLVERS[solver](referee, guess)
        seconds = time.perf_counter() - started
        outcomes.append(Outcome(referee.verdict, 0, len(referee.norms), 0, seconds, len(start)))
    outcomes.sort(key=lambda outcome: (not outcome.is_right, outcome.residuals))
    return outcomes[len(outcomes) // 2]


_OTHERS = ("KINSOL, m = 10", *(f"{OURS}, {name}" for name in OPTIONS))
GROUP = Group(
    [Case(p.name, partial(_run, p), "aside" if p.set_aside else "fitted") for p in SUITE],
    [OURS],
    [name for name in SOLVERS if name not in (OURS, *_OTHERS)],
    _OTHERS,
    cost="residuals",
)
