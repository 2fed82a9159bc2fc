"""The columns of E and F: long vectors for the next iterate, coordinates for all else."""

import math
from dataclasses import dataclass

import numpy as np

from . import dense
from .basis import Basis, Measurement
from .filters import Window
from .inner_products import InnerProduct
from .rows import Rows, enlarged

# A difference of two residuals is known to about this many roundings of their size.
ROUNDINGS = 16
# The columns of `History.facts`.
LENGTH, NOISE, STRETCH, SOLVE = range(4)


@dataclass(slots=True)
class Point:
    """An iterate x, its residual w = g(x) − x, ‖w‖, and the norm that monitors are shown."""

    x: np.ndarray
    w: np.ndarray
    norm: float = math.nan
    shown: float = math.nan


class History:
    """At most ``limit`` columns. Each lives in a slot, and `order` lists the slots newest first.

    A slot holds the long vector e + βf, and the coordinates of f / ‖f‖ in the basis. If the
    damping can differ from β it holds f as well, since under a seminorm the basis lacks part of it.
    """

    def __init__(self, product: InnerProduct, limit: int, beta: float, beta_varies: bool) -> None:
        self.space = space = product.space
        self.limit = limit
        self.beta = beta
        self.basis = Basis(product, _rank_allowed(limit))
        self.updates = Rows(space.size, space.dtype, limit)
        self.differences = Rows(space.size, space.dtype, limit) if beta_varies else None
        self.directions = np.zeros((0, 0), space.dtype)
        self.facts = np.zeros((0, 4))
        self.order: list[int] = []
        self.target = np.zeros(0, space.dtype)
        self.target_norm = 0.0
        self.solve = 0

    def __len__(self) -> int:
        return len(self.order)

    def clear(self) -> None:
        self.order = []
        self.basis.rank = 0
        self.target = self.target[:0]

    def next_solve(self, solves_kept: int) -> None:
        """Forget the columns of all but the last few solves."""
        self.solve += 1
        self._forget_before(self.solve - solves_kept)
        if not self.order:
            self.clear()

    def drop_carried(self) -> bool:
        """Forget the columns of earlier solves, and say whether there were any."""
        count = len(self.order)
        self._forget_before(self.solve)
        return len(self.order) < count

    def keep(self, columns: list[int]) -> None:
        """Drop all but these columns for good. The newest is 0."""
        self.order = [self.order[column] for column in columns]

    def measure(
        self, point: Point, step: np.ndarray | None = None, last: Point | None = None
    ) -> Measurement:
        """Find ‖w‖, which goes into ``point``, and what `push` needs."""
        if self.basis.rank >= _rank_allowed(len(self.order)):
            self._compress()
        measured = self.basis.measure(point.w, point.x, step, last.w if last else None)
        point.norm = measured.norm
        return measured

    def aim(self, point: Point, measured: Measurement) -> None:
        """Make the point last measured the target of the least squares, with no new column."""
        if self.limit:
            self.target = self.basis.absorb(point.w, measured)
            self.target_norm = measured.norm
            self.directions = enlarged(self.directions, 0, self.basis.rank)
            self.directions[:, len(measured.overlaps) : self.basis.rank] = 0

    def push(self, point: Point, measured: Measurement, last: Point, step: np.ndarray) -> None:
        """As `aim`, and add the column that leads from ``last``, the former target, by ``step``."""
        if not self.limit:
            return
        old_target, old_norm = self.target, self.target_norm
        self.aim(point, measured)
        slot = self._free_slot()
        # Scaled, so that the square of a small difference of small residuals does not underflow.
        scale = max(old_norm, measured.norm) or 1.0
        direction = self.target * (measured.norm / scale)
        direction[: len(old_target)] -= old_target * (old_norm / scale)
        length = math.sqrt(np.vdot(direction, direction).real)
        noise = ROUNDINGS * self.space.epsilon
        self.directions[slot, : len(direction)] = direction / length if length > noise else 0
        stretch = _stretch(measured, length * scale, self.beta)
        self.facts[slot] = (length * scale, noise / max(length, noise), stretch, self.solve)
        self.order.insert(0, slot)

        update = self.updates.data[slot]
        for part in self.updates.blocks(4):
            block = np.subtract(point.w[part], last.w[part], out=update[part])
            if self.differences is not None:
                self.differences.data[slot, part] = block
            if self.beta != 1:
                block *= self.beta
            block += step[part]

    def window(self, depth: int) -> Window:
        """The least-squares problem on the newest ``depth`` columns."""
        slots, rank = self.order[:depth], len(self.target)
        count = len(slots)
        vectors = np.zeros((count + 1, max(rank, count + 1)), self.space.dtype)
        vectors[:count, :rank] = self.directions[:, :rank].take(slots, axis=0)
        vectors[count, :rank] = self.target
        facts = self.facts.take(slots, axis=0)
        return Window(vectors.T, facts[:, LENGTH], facts[:, NOISE], self.target_norm)

    def stretch(self, depth: int) -> float:
        """The most that the damped map stretched any of the newest steps: an estimate of κ."""
        return max(self.facts[:, STRETCH].take(self.order[:depth]).tolist())

    def combine(
        self, point: Point, columns: list[int], gamma: np.ndarray, beta: float, out: np.ndarray
    ) -> None:
        """Write x − Eγ + β (w − Fγ) to ``out``."""
        if columns:
            slots = [self.order[column] for column in columns]
            first, end = min(slots), max(slots) + 1
            weights = np.zeros(end, self.space.dtype)
            weights[slots] = -gamma
            np.matmul(weights[first:], self.updates.data[first:end], out=out)
            if beta != self.beta:
                assert self.differences is not None
                out += ((beta - self.beta) * weights[first:]) @ self.differences.data[first:end]
        else:
            out[:] = 0
        for part in self.updates.blocks(4):
            block = out[part]
            block += point.w[part] if beta == 1 else beta * point.w[part]
            block += point.x[part]

    def reserve(self, slots: int, rank: int) -> None:
        """Make room for so many columns, in a basis of this rank."""
        self.updates.reserve(slots)
        if self.differences is not None:
            self.differences.reserve(slots)
        self.basis.vectors.reserve(rank)
        self.directions = enlarged(self.directions, slots, rank)
        self.facts = enlarged(self.facts, slots, 0)

    def _forget_before(self, solve: int) -> None:
        while self.order and self.facts[self.order[-1], SOLVE] < solve:
            self.order.pop()

    def _free_slot(self) -> int:
        if len(self.order) == self.limit:
            return self.order.pop()
        slot = min(set(range(len(self.order) + 1)).difference(self.order))
        self.reserve(slot + 1, self.basis.rank)
        return slot

    def _compress(self) -> None:
        """Shrink the basis to the span of the columns and the target."""
        needed = np.vstack((self.directions[self.order, : self.basis.rank], self.target)).T
        span, coordinates = dense.qr(needed)
        self.basis.compress(span)
        self.directions[self.order, : self.basis.rank] = coordinates[:, :-1].T
        self.target = coordinates[:, -1].copy()


def _stretch(measured: Measurement, length: float, beta: float) -> float:
    """‖e + βf‖ / ‖e‖, for an f of this length."""
    step = measured.step_norm
    if not 0 < step < math.inf:
        return 0.0
    ratio = beta * length / step
    return math.sqrt(abs(1 + 2 * beta * (measured.turn / step / step) + ratio * ratio))


def _rank_allowed(columns: int) -> int:
    """The basis may outgrow the columns by a third, so that compressions are rare."""
    return columns + 1 + max(columns // 3, 3)
