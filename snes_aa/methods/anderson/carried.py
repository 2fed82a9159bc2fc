"""What earlier solves have learnt of the map, as an inverse Jacobian P of limited memory.

Anderson's step is −Eγ + βr, where r = w − Fγ is what this solve's columns leave of w. With P it is
−Eγ + Pr, so a stale column never competes with a fresh one.

Each earlier secant says that Pf = −e held in its own solve. We take P to wander at random about βI,
with a correlation of k(n) = exp(−n / ℓ) across n solves. With the f as the columns of Q, the e + βf
as those of U, and their ages a, its expected value now is given by

    Pr = βr − Uc,  where  Σⱼ k(|aᵢ − aⱼ|) ⟨fᵢ, fⱼ⟩ cⱼ = k(aᵢ) ⟨fᵢ, r⟩

A long lifetime ℓ fits all secants alike, and a short one lets the newer overrule the older. The one
in use is that which has lately foreseen new secants best.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...core.space import Space
from ...errors import CheckpointError
from . import lapack
from .history import History
from .history.basis import inner_products_with
from .history.storage import Rows, enlarged
from .pace import Trials

# All of these were fitted on the sweeps in time stepping.
# The most secants. Half as many cost the soil and the dipoles a twentieth more sweeps.
MOST = 200
# The safeguard on the columns that are carried, whose errors outlast the solve.
SINE = 0.1
# In solves. The first serves until they can be compared.
LIFETIMES = (10, 1, 3, 30, 300, 1e4)
# The weight of earlier solves in comparing them, beside that of the last.
MEMORY = 0.5
# P is used only while it leaves less than this share of the errors of βI.
WORTH = 0.85
# The share of each secant's square that is taken for noise.
NOISE = 1e-10
# P rests for the remainder of a solve after so many steps with it that have not reduced ‖w‖.
SETBACKS = 2


class CarriedInverse:
    """Up to ``limit`` secants, in a ring. ``setbacks`` counts those of this solve.

    Its inner product is the diagonal of that of the first solve, so the solver's own may change.
    """

    def __init__(self, space: Space, limit: int) -> None:
        self._space, self._limit = space, min(limit, MOST)
        self._changes, self._updates = (Rows(space.size, space.dtype, self._limit) for _ in "QU")
        self.forget()

    def forget(self) -> None:
        self._ages, self._next, self.setbacks = np.zeros(0), 0, 0
        self._weights: np.ndarray | None = None
        self._of_changes = self._of_updates = np.zeros((0, 0), self._space.dtype)
        # For each lifetime, the mean logarithm of P's errors on new secants, over those of βI.
        self._losses = np.full(len(LIFETIMES), math.log(WORTH))
        self._factor: np.ndarray | None = None
        self._trials = Trials()

    @property
    def pays(self) -> bool:
        return self._is_in_use and self.setbacks < SETBACKS

    @property
    def _is_in_use(self) -> bool:
        return (
            len(self._ages) > 0 and self._losses.min() <= math.log(WORTH) and not self._trials.rest
        )

    def correction(self, leftover: np.ndarray) -> np.ndarray:
        """(P − βI) r."""
        count, lifetime = len(self._ages), LIFETIMES[self._losses.argmin()]
        if self._factor is None:
            self._factor = self._covariance_factor(np.arange(count), lifetime)
        overlaps = inner_products_with(self._changes.data[:count], self._weighed(leftover))
        overlaps = np.exp(-self._ages / lifetime) * self._space.sum(overlaps)
        return -lapack.cholesky_solve(self._factor, overlaps) @ self._updates.data[:count]

    def learn(self, history: History, progress: float, steps: int) -> None:
        """Take in a solve's columns. P is judged on them first, whether it was in use or not.

        The solve has reduced the logarithm of ‖w‖ by ``progress``, in so many ``steps``.
        """
        if steps:
            self._trials.add(self._is_in_use, progress, steps)
        mixing = history.orthonormal_secants(SINE, self._limit) if len(history) else None
        if mixing and len(mixing.of_basis):
            if not len(self._ages):
                self._weights = history.product.weights
            slots = self._vacate(len(mixing.of_basis))
            changes, updates = (
                rows.data[: len(self._ages)] for rows in (self._changes, self._updates)
            )
            products = np.zeros((2, len(self._ages), len(slots)), self._space.dtype)
            for part in self._space.blocks(len(self._ages)):
                pairs = zip((changes, updates), history.secants_in(mixing, part), strict=True)
                for total, (rows, new) in zip(products, pairs, strict=True):
                    rows[slots, part] = new
                    total += inner_products_with(rows[:, part], self._weighed(new, part).T)
            self._space.sum(products)
            for gram, total in zip((self._of_changes, self._of_updates), products, strict=True):
                gram[: len(total), slots], gram[slots, : len(total)] = total, total.conj().T
            self._judge(slots)
        self._ages += 1
        self.setbacks = 0

    def state(self) -> dict[str, Any]:
        numbers: dict[str, Any] = {
            "ages": self._ages.tolist(),
            "losses": self._losses.tolist(),
            "next": self._next,
        }
        numbers |= {"setbacks": self.setbacks, "trials": asdict(self._trials)}
        return numbers | {"has_weights": self._weights is not None}

    def restore(self, state: dict[str, Any]) -> None:
        if (count := len(state["ages"])) > self._limit:
            raise CheckpointError(f"carries {count} columns, but the options allow {self._limit}")
        self.forget()
        self._vacate(count)
        self._ages, self._losses = np.array(state["ages"]), np.array(state["losses"])
        self._next = state["next"] if count == self._limit else count
        self.setbacks, self._trials = state["setbacks"], Trials.restored(state["trials"])
        self._weights = np.empty(self._space.size) if state["has_weights"] else None

    def arrays(self) -> list[np.ndarray]:
        count = len(self._ages)
        small = [*self._of_changes[:count, :count], *self._of_updates[:count, :count]]
        long = [*self._changes.data[:count], *self._updates.data[:count]]
        return small + long + ([] if self._weights is None else [self._weights])

    def _weighed(self, vectors: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        return vectors if self._weights is None else self._weights[part] * vectors

    def _vacate(self, new: int) -> np.ndarray:
        """Slots for so many secants, newest first. In a full ring they are the oldest."""
        slots = (self._next + np.arange(new))[::-1] % self._limit
        count, self._next = (
            min(len(self._ages) + new, self._limit),
            (self._next + new) % self._limit,
        )
        self._ages, self._factor = np.pad(self._ages, (0, count - len(self._ages))), None
        self._ages[slots] = 0
        self._changes.reserve(count)
        self._updates.reserve(count)
        self._of_changes = enlarged(self._of_changes, count, count)
        self._of_updates = enlarged(self._of_updates, count, count)
        return slots

    def _covariance_factor(self, slots: np.ndarray, lifetime: float) -> np.ndarray:
        ages, gram = self._ages[slots], self._of_changes[np.ix_(slots, slots)]
        covariance = np.exp(-abs(ages[:, None] - ages) / lifetime) * gram
        return lapack.cholesky_with_ridge(covariance, max(NOISE, 1e3 * self._space.epsilon))

    def _judge(self, new: np.ndarray) -> None:
        """βI misses a secant by u = e + βf, and P by u − Uc."""
        if not len(old := np.flatnonzero(self._ages)):
            return
        overlaps, across = (gram[np.ix_(old, new)] for gram in (self._of_changes, self._of_updates))
        among, squares = self._of_updates[np.ix_(old, old)], self._of_updates[new, new].real
        least = np.finfo(float).tiny + self._space.epsilon * squares
        for place, lifetime in enumerate(LIFETIMES):
            factor, fading = self._covariance_factor(old, lifetime), np.exp(-self._ages / lifetime)
            c = lapack.cholesky_solve(factor, fading[old, None] * overlaps)
            misses = abs(squares + (c.conj() * (among @ c - 2 * across)).sum(0).real)
            loss = np.log((misses + least) / (squares + least)).mean() / 2
            self._losses[place] = MEMORY * self._losses[place] + (1 - MEMORY) * loss
