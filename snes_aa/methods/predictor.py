"""Predicting the step from a solve's guess to its solution, from those of the solves before it.

Each rule combines the earlier steps, and the one that has lately done best is used.

    polynomials   extrapolate the solutions, in time if that is known
    recurrences   fit the last step by the few before it, and apply that fit to the last few
    the loads     fit the residual at the guess too, which alone is Fischer's projection

It needs only the Gram matrices of the steps and of those residuals.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.inner_product import InnerProduct
from ..core.space import Space
from .anderson import lapack

# All of these were fitted on the sweeps in time stepping.
# The highest degree of a polynomial, and the most terms of a recurrence.
DEGREE, TERMS = 6, 12
# A ridge on the unit vectors of a fit.
RIDGE = 1e-13
# The weight of a rule's earlier errors, beside that of its last.
MEMORY = 0.5
# A rule is trusted while its errors are below this share of the steps.
TRUSTED = 0.7
# A prediction is belied by a miss of this share of its own length.
MISS = 0.5


class Recent:
    """The newest vectors first, and the real part of their Gram matrix."""

    def __init__(self, space: Space, most: int) -> None:
        self._space, self.most = space, most
        self.vectors: list[np.ndarray] = []
        self.gram = np.zeros((0, 0))

    def with_newest(self, vector: np.ndarray) -> np.ndarray:
        """The Gram matrix, if that came first."""
        products = [self._space.dot(vector, each).real for each in (vector, *self.vectors)]
        gram = np.empty((len(products),) * 2)
        gram[0] = gram[:, 0] = self._space.sum(np.array(products, float))
        gram[1:, 1:] = self.gram
        return gram

    def add(self, vector: np.ndarray, gram: np.ndarray) -> None:
        self.vectors, self.gram = (
            [vector, *self.vectors][: self.most],
            gram[: self.most, : self.most],
        )

    def restore(self, gram: list[list[float]]) -> None:
        self.vectors = [self._space.empty() for _ in gram]
        self.gram = np.reshape(gram, (len(gram),) * 2)


class Predictor:
    """Call `step` at a solve's guess, and `learn` if it succeeds. It keeps up to ``most`` steps.

    ``guess`` is that of the solve under way.
    """

    def __init__(self, space: Space, most: int = TERMS + 1) -> None:
        self._space, most = space, min(most, TERMS + 1)
        self._steps, self._residuals = Recent(space, most), Recent(space, most)
        self._durations: list[float] = []
        # For each rule, the mean logarithm of its errors, and its last, relative to the steps.
        self._errors: dict[str, tuple[float, float]] = {}
        self.guess: np.ndarray | None = None
        self._residual: np.ndarray | None = None
        self._duration, self._loads = 1.0, np.zeros((0, 0))
        self._offers: dict[str, np.ndarray] = {}

    def step(
        self, guess: np.ndarray, residual: np.ndarray | None = None, duration: float = 1.0
    ) -> np.ndarray | None:
        """None if no rule can be trusted. It keeps the ``guess``, and the ``residual`` there."""
        self.guess, self._residual, self._duration = guess, residual, duration
        if residual is not None:
            self._loads = self._residuals.with_newest(residual)
        self._offers = offers = dict(self._rules())
        if not (usable := list(filter(self._is_trusted, offers))):
            return None
        best = min(usable, key=lambda name: self._errors.get(name, (0,))[0])
        step = np.zeros_like(guess)
        for weight, earlier in zip(offers[best].tolist(), self._steps.vectors, strict=False):
            step += weight * earlier
        return step

    def learn(self, solution: np.ndarray | None) -> None:
        """End a solve, with None if it does not count."""
        guess, residual, self.guess, self._residual = self.guess, self._residual, None, None
        if solution is None or guess is None:
            return
        gram = self._steps.with_newest(step := solution - guess)
        if not np.isfinite(gram).all():
            return
        for name, weights in self._offers.items():
            error = math.log(_miss(gram, weights))
            mean = self._errors.get(name, (error,))[0]
            self._errors[name] = MEMORY * mean + (1 - MEMORY) * error, error
        self._steps.add(step, gram)
        self._durations = [self._duration, *self._durations][: self._steps.most]
        if residual is not None:
            self._residuals.add(residual, self._loads)

    def state(self) -> dict[str, Any]:
        return {
            "grams": [each.tolist() for each in (self._steps.gram, self._residuals.gram)],
            "loads": self._loads.tolist(),
            "durations": [self._duration, *self._durations],
            "errors": self._errors,
            "holds": [each is not None for each in (self.guess, self._residual)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        for recent, gram in zip((self._steps, self._residuals), state["grams"], strict=True):
            recent.restore(gram)
        (self._duration, *self._durations), self._errors = state["durations"], state["errors"]
        self.guess, self._residual = (self._space.empty() if h else None for h in state["holds"])
        self._loads = np.array(state["loads"])
        self._offers = dict(self._rules())

    def arrays(self) -> list[np.ndarray]:
        held = [each for each in (self.guess, self._residual) if each is not None]
        return self._steps.vectors + self._residuals.vectors + held

    def _rules(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each one's name, and its weights on the steps."""
        gram, count, loads = self._steps.gram, len(self._steps.gram), self._loads
        for degree, weights in enumerate(_polynomials(self._durations[:DEGREE], self._duration), 1):
            yield f"polynomial {degree}", weights
        if not (count and gram[0, 0] > 0):
            return
        ridge = max(RIDGE, 100 * self._space.epsilon)
        for weights in _fits(gram / gram[0, 0], ridge):
            yield f"recurrence {len(weights)}", weights
        if len(loads) > count and 0 < loads[0, 0] < math.inf:
            both = loads / loads[0, 0]
            if count > 1:
                both = both[:count, :count] + gram / gram[0, 0]
            for weights in _fits(both, ridge)[-1:]:
                yield "loads", weights

    def _is_trusted(self, name: str) -> bool:
        """A rule must have done well of late and last time, and foresee this solve's residual."""
        if len(self._loads) > len(self._offers[name]):
            if not _miss(self._loads, self._offers[name]) < MISS:
                return False
            if name == "loads":
                return True
        if name not in self._errors:
            return len(self._durations) == 1
        return max(self._errors[name]) < math.log(TRUSTED)


def is_belied(product: InnerProduct, guess: np.ndarray, aim: np.ndarray, x: np.ndarray) -> bool:
    """Whether the iteration has strayed from the predicted ``aim`` to x. It may then be heading for
    another root than that which the ``guess`` leads to."""
    miss, length = product.norms(x - aim, aim - guess)
    return not miss <= MISS * length


def _polynomials(durations: list[float], duration: float) -> list[np.ndarray]:
    """By rising degree, from Newton's divided differences of the solutions."""
    count, times = len(durations), -np.cumsum([0.0, *durations])
    differences = np.eye(count) / np.array(durations)[:, None]
    found, weights, factor = [], np.zeros(count), 1.0
    for degree in range(1, count + 1):
        factor *= duration - times[degree - 1]
        weights = weights + factor * differences[0]
        found.append(weights[:degree])
        spans = times[: -degree - 1] - times[degree + 1 :]
        differences = (differences[:-1] - differences[1:]) / spans[:, None]
    return found


def _fits(gram: np.ndarray, ridge: float) -> list[np.ndarray]:
    """The least-squares fits of the first vector by the next one, the next two, and so on."""
    sizes = np.sqrt(gram.diagonal()[1:])
    sizes[sizes == 0] = math.inf
    unit = gram[1:, 1:] / np.outer(sizes, sizes) + ridge * np.eye(len(sizes))
    factor, is_definite = lapack.cholesky(unit)
    if not (is_definite and len(sizes)):
        return []
    inverse = lapack.back_substitute(factor, np.eye(len(sizes)))
    fits = np.cumsum(inverse * (gram[1:, 0] / sizes @ inverse), 1) / sizes[:, None]
    return [fits[: terms + 1, terms] for terms in range(len(sizes))]


def _miss(gram: np.ndarray, weights: np.ndarray) -> float:
    """By how much the next vectors so weighed miss the first, relative to that."""
    signed, part = np.append(-1, weights), gram[: len(weights) + 1, : len(weights) + 1]
    rounding = np.finfo(float).eps * (abs(signed) @ abs(part) @ abs(signed))
    return math.sqrt((abs(signed @ part @ signed) + rounding) / part[0, 0]) if part[0, 0] else 1.0
