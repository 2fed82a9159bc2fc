"""What a sequence is: a time loop that hands each step's sweep to a coupling scheme."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_banded

from ..maps.common import Map


class Couple(Protocol):
    def __call__(self, sweep: Map, last: np.ndarray, time: float) -> np.ndarray:
        """The step's solution, after the ``last`` one. The last sweep is that which gave it."""


# It returns the last step's solution.
TimeLoop = Callable[[Couple], np.ndarray]


class Sequence(NamedTuple):
    """A step has converged when ‖g(x) − x‖ is below ``tolerance`` times ‖g(x)‖."""

    run: TimeLoop
    tolerance: float


SEQUENCES: list[Sequence] = []


def sequence(tolerance: float = 1e-8) -> Callable[[TimeLoop], TimeLoop]:
    def add(run: TimeLoop) -> TimeLoop:
        SEQUENCES.append(Sequence(run, tolerance))
        return run

    return add


def times(steps: int, step: float) -> list[float]:
    return [step * (n + 1) for n in range(steps)]


def diffuse(conductances: np.ndarray, diagonal: np.ndarray | float, load: np.ndarray) -> np.ndarray:
    """Finite volumes on a line, with a conductance for each face, and zero beyond both ends."""
    middle = conductances[:-1] + conductances[1:] + diagonal
    bands = np.array([-conductances[:-1], middle, -conductances[1:]])
    return solve_banded((1, 1), bands, load, check_finite=False)


def on_faces(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
