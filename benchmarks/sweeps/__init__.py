"""Sweeps in time stepping, beside coupling schemes that an expert has set for each problem."""

import math
import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from firedrake.petsc import PETSc

import snes_aa

from ..maps.common import Map
from ..measure import Case, Group, Outcome
from . import arrays, arrays_aside, forms, forms_aside, peers
from .ours import OURS, InLoop
from .sequence import SEQUENCES, Sequence

__all__ = ["GROUP", "arrays", "arrays_aside", "forms", "forms_aside"]

# The most sweeps in a time step.
MOST = 300
# An answer is right within this share of that of damped sweeps with a far lower tolerance.
SAME = 1e-3


class GivenUp(Exception):
    pass


class Referee:
    """Runs and counts the sweeps, of which it allows a ``budget`` in all."""

    def __init__(self, scheme: peers.Scheme, tolerance: float, budget: float = math.inf) -> None:
        self._scheme, self._tolerance, self._budget = scheme, tolerance, budget
        self.counts: list[int] = []

    def __call__(self, sweep: Map, last: np.ndarray, time: float) -> np.ndarray:
        images: list[np.ndarray] = []

        def judged(x: np.ndarray) -> tuple[np.ndarray, bool]:
            if len(images) == MOST or sum(self.counts) + len(images) >= self._budget:
                raise GivenUp
            images.append(image := _tried(sweep, x))
            allowed = self._tolerance * np.linalg.norm(image)
            return image, bool(np.linalg.norm(image - x) <= allowed < math.inf)

        self._scheme.solve(judged, last)
        self.counts.append(len(images))
        return images[-1]


def _tried(sweep: Map, x: np.ndarray) -> np.ndarray:
    try:
        return sweep(x) if np.isfinite(x).all() else x * math.nan
    except (ValueError, np.linalg.LinAlgError, forms.fd.ConvergenceError):
        return x * math.nan


@cache
def _answer(sequence: Sequence) -> np.ndarray:
    with np.errstate(all="ignore"):
        return sequence.run(Referee(InLoop(False, beta=0.5), sequence.tolerance / 100))


def outcome(sequence: Sequence, make: Callable[[], peers.Scheme], budget: float) -> Outcome:
    referee, started = Referee(make(), sequence.tolerance, budget), time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            found = sequence.run(referee)
    except (GivenUp, snes_aa.ConvergenceError, ValueError, PETSc.Error):
        return Outcome("fails")
    seconds, answer = time.perf_counter() - started, _answer(sequence)
    is_right = np.linalg.norm(found - answer) <= SAME * np.linalg.norm(answer)
    return Outcome("right" if is_right else "wrong", 0, sum(referee.counts), 0, seconds, len(found))


def _run(sequence: Sequence, solver: str, size: int) -> Outcome:
    best = Outcome("fails")
    for make in peers.SETTINGS.get(solver) or [OURS[solver]]:
        found = outcome(sequence, make, best.residuals if best.is_right else math.inf)
        best = found if found.is_right or not best.is_right else best
    return best


GROUP = Group(
    [
        Case(
            each.run.__name__,
            partial(_run, each),
            "aside" if "aside" in each.run.__module__ else "fitted",
        )
        for each in SEQUENCES
    ],
    list(OURS),
    list(peers.SETTINGS),
    cost="residuals",
)
