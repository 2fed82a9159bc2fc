"""Predicting the step from a solve's guess to its solution, from those of the solves before it.

Each rule combines the earlier steps, and the one that has lately done best is used.

    polynomials   extrapolate the solutions, in time if that is known
    recurrences   fit the last step by the few before it, and apply that fit to the last few
    the loads     fit the residual at the guess too, which alone is Fischer's projection

It needs only the Gram matrices of the steps and of those residuals.
"""

import math
from functools import lru_cache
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

# Each rule has a row in all arrays.
RULES = [f"polynomial {n + 1}" for n in range(DEGREE)]
RULES += [*(f"recurrence {n + 1}" for n in range(TERMS)), "loads"]
RECURRENCES, LOADS = DEGREE, len(RULES) - 1
EPSILON = float(np.finfo(float).eps)


class Recent:
    """Vectors in a ring, and the real part of their Gram matrix with the newest first."""

    def __init__(self, space: Space, most: int) -> None:
        self._space, self.most = space, most
        self._rows = np.empty((0, space.size), space.dtype)
        # The row of each, newest first.
        self._order: list[int] = []
        self.gram = np.zeros((0, 0))

    @property
    def vectors(self) -> list[np.ndarray]:
        return [self._rows[row] for row in self._order]

    def with_newest(self, vector: np.ndarray) -> np.ndarray:
        """The Gram matrix, if that came first."""
        space, count = self._space, len(self._order)
        gram = np.empty((count + 1, count + 1))
        image = vector.conj() if vector.dtype.kind == "c" else vector
        gram[0, 0] = space.dot(vector, vector).real
        gram[0, 1:] = self._rows[:count].dot(image).real[self._order]
        gram[:, 0] = space.sum(gram[0])
        gram[1:, 1:] = self.gram
        return gram

    def add(self, vector: np.ndarray, gram: np.ndarray) -> None:
        if not len(self._rows):
            # Its pages take no memory until they are written.
            self._rows = np.empty((self.most, len(vector)), vector.dtype)
        row = self._order.pop() if len(self._order) == self.most else len(self._order)
        self._order.insert(0, row)
        self._rows[row], self.gram = vector, gram[: self.most, : self.most]

    def combined(self, weights: np.ndarray) -> np.ndarray:
        """With one weight for each, newest first."""
        by_row = np.empty(count := len(self._order), self._rows.real.dtype)
        by_row[self._order] = weights[:count]
        return by_row.dot(self._rows[:count])

    def restore(self, gram: list[list[float]]) -> None:
        self._order, self.most = list(range(len(gram))), max(self.most, len(gram))
        self._rows = np.empty((self.most, self._space.size), self._space.dtype)
        self.gram = np.reshape(gram, (len(gram),) * 2)


class Predictor:
    """Call `step` at a solve's guess, and `learn` if it succeeds. It keeps up to ``most`` steps."""

    def __init__(self, space: Space, most: int = TERMS + 1) -> None:
        self._space, most = space, min(most, TERMS + 1)
        self._steps, self._residuals = Recent(space, most), Recent(space, most)
        self._durations: list[float] = []
        # For each rule, the mean logarithm of its errors, and its last, relative to the steps.
        self._errors = np.full((2, len(RULES)), math.nan)
        self._guess: np.ndarray | None = None
        self._residual: np.ndarray | None = None
        self._rival: np.ndarray | None = None
        self._rivals_error = math.inf
        self._duration, self._loads = 1.0, np.zeros((0, 0))
        # For each rule: −1 and then its weights on the steps, and how many of them it uses.
        self._offers, self._terms = np.zeros((len(RULES), 1)), np.zeros(len(RULES), int)

    def step(
        self,
        guess: np.ndarray,
        residual: np.ndarray | None = None,
        duration: float = 1.0,
        rival: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """None unless a rule can be trusted, and did better than the caller's last ``rival`` step.

        It keeps the arrays that it is given.
        """
        self._guess, self._residual, self._duration, self._rival = guess, residual, duration, rival
        if residual is not None:
            self._loads = self._residuals.with_newest(residual)
        self._make_offers()
        if not (is_usable := self._are_trusted()).any():
            return None
        means = np.where(np.isnan(self._errors[0]), 0.0, self._errors[0])
        return self._steps.combined(self._offers[np.where(is_usable, means, np.inf).argmin(), 1:])

    def learn(self, solution: np.ndarray | None) -> None:
        """End a solve, with None if it does not count."""
        guess, residual, self._guess, self._residual = self._guess, self._residual, None, None
        rival, self._rival = self._rival, None
        if solution is None or guess is None:
            return
        gram = self._steps.with_newest(step := solution - guess)
        if not math.isfinite(gram[0].sum()):
            return
        last, means = np.log(_misses(gram, self._offers)), self._errors[0]
        means = np.where(np.isnan(means), last, MEMORY * means + (1 - MEMORY) * last)
        np.copyto(self._errors, (means, last), where=self._terms > 0)
        if rival is not None and gram[0, 0]:
            miss = self._space.norm(step - rival) / math.sqrt(gram[0, 0])
            self._rivals_error = math.log(miss + EPSILON)
        self._steps.add(step, gram)
        self._durations = [self._duration, *self._durations][: self._steps.most]
        if residual is not None:
            self._residuals.add(residual, self._loads)

    def state(self) -> dict[str, Any]:
        errors = zip(RULES, self._errors.T.tolist(), strict=True)
        return {
            "grams": [each.tolist() for each in (self._steps.gram, self._residuals.gram)],
            "loads": self._loads.tolist(),
            "durations": [self._duration, *self._durations],
            "errors": {name: pair for name, pair in errors if not math.isnan(pair[0])},
            "holds": [each is not None for each in (self._guess, self._residual)],
        }

    def restore(self, state: dict[str, Any]) -> None:
        for recent, gram in zip((self._steps, self._residuals), state["grams"], strict=True):
            recent.restore(gram)
        self._duration, *self._durations = state["durations"]
        self._errors = np.transpose([state["errors"].get(name, [math.nan] * 2) for name in RULES])
        self._guess, self._residual = (self._space.empty() if h else None for h in state["holds"])
        self._loads = np.array(state["loads"])
        self._make_offers()

    def arrays(self) -> list[np.ndarray]:
        held = [each for each in (self._guess, self._residual) if each is not None]
        return self._steps.vectors + self._residuals.vectors + held

    def _make_offers(self) -> None:
        gram, count, loads = self._steps.gram, len(self._steps.gram), self._loads
        self._offers = offers = np.zeros((len(RULES), count + 1))
        self._terms = terms = np.zeros(len(RULES), int)
        offers[:, 0], degrees = -1, min(count, DEGREE)
        polynomials = _polynomials(tuple(self._durations[:degrees]), self._duration)
        offers[:degrees, 1 : degrees + 1], terms[:degrees] = polynomials, _counting(degrees)
        if not (count and gram[0, 0] > 0):
            return
        ridge, gram = max(RIDGE, 100 * self._space.epsilon), gram / gram[0, 0]
        fits = _fits(gram, ridge)
        rows = slice(RECURRENCES, RECURRENCES + len(fits))
        offers[rows, 1 : len(fits) + 1], terms[rows] = fits, _counting(len(fits))
        if len(loads) > count and 0 < loads[0, 0] < math.inf:
            both = loads[:count, :count] / loads[0, 0] + gram if count > 1 else loads / loads[0, 0]
            if length := len(fits := _fits(both, ridge)):
                offers[LOADS, 1 : length + 1], terms[LOADS] = fits[-1][:count], length

    def _are_trusted(self) -> np.ndarray:
        """A rule must have done well of late and last time, and foresee this solve's residual."""
        worst, known = self._errors.max(0), len(self._loads)
        is_trusted = worst < math.log(TRUSTED)
        if len(self._durations) == 1:
            is_trusted |= np.isnan(worst)
        if known:
            is_tested, known = self._terms < known, min(known, self._offers.shape[1])
            foresees = _misses(self._loads[:known, :known], self._offers[:, :known]) < MISS
            is_trusted[LOADS] |= is_tested[LOADS]
            is_trusted &= foresees | ~is_tested
        return is_trusted & (self._terms > 0) & ~(self._errors[1] > self._rivals_error)


def is_belied(product: InnerProduct, guess: np.ndarray, aim: np.ndarray, x: np.ndarray) -> bool:
    """Whether the iteration has strayed from the predicted ``aim`` to x. It may then be heading for
    another root than that which the ``guess`` leads to."""
    miss, length = product.norms(x - aim, aim - guess)
    return not miss <= MISS * length


@lru_cache(TERMS + 2)
def _counting(count: int) -> np.ndarray:
    return np.arange(1, count + 1)


@lru_cache(TERMS + 2)
def _identity(count: int) -> np.ndarray:
    return np.eye(count)


@lru_cache(1)
def _polynomials(durations: tuple[float, ...], duration: float) -> np.ndarray:
    """A row for each degree, from Newton's divided differences of the solutions."""
    count, times = len(durations), -np.cumsum([0.0, *durations])
    differences = np.eye(count) / np.array(durations)[:, None]
    found, weights, factor = np.zeros((count, count)), np.zeros(count), 1.0
    for degree in range(1, count + 1):
        factor *= duration - times[degree - 1]
        found[degree - 1] = weights = weights + factor * differences[0]
        spans = times[: -degree - 1] - times[degree + 1 :]
        differences = (differences[:-1] - differences[1:]) / spans[:, None]
    return found


def _fits(gram: np.ndarray, ridge: float) -> np.ndarray:
    """As rows, the least-squares fits of the first vector by the next one, two, and so on."""
    sizes = np.sqrt(gram.diagonal()[1:])
    sizes[sizes == 0] = math.inf
    identity, column = _identity(len(sizes)), sizes[:, None]
    factor, is_definite = lapack.cholesky(gram[1:, 1:] / (column * sizes) + ridge * identity)
    if not (is_definite and len(sizes)):
        return identity[:0, :0]
    inverse = lapack.back_substitute(factor, identity)
    return ((inverse * (gram[1:, 0] / sizes).dot(inverse)).cumsum(1) / column).T


def _misses(gram: np.ndarray, offers: np.ndarray) -> np.ndarray:
    """By how much the next vectors, as each row weighs them, miss the first, relative to that."""
    if not gram[0, 0]:
        return np.ones(len(offers))
    rounding = EPSILON * abs(offers).dot(np.sqrt(gram.diagonal())) ** 2
    return np.sqrt((abs((offers.dot(gram) * offers).sum(1)) + rounding) / gram[0, 0])
