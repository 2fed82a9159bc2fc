"""The columns of E and F: long vectors for the next iterate, coordinates for all else."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ...errors import CheckpointError
from .. import lapack
from ..filters import Window
from ..inner_product import InnerProduct
from .basis import AMPLIFICATION, Basis, inner_products_with
from .storage import Rows, enlarged

# A difference of two residuals is known to about this many roundings of their size.
ROUNDINGS = 16
# So many vectors' blocks are in use at once, outside the basis.
STREAMS = 4


@dataclass(slots=True)
class Point:
    """An iterate x, its residual w = g(x) − x, ‖w‖, and ‖F(x)‖₂ if the host has an F beside w."""

    x: np.ndarray
    w: np.ndarray
    norm: float = math.nan
    function_norm: float = math.nan


@dataclass(slots=True)
class Column:
    """What is known of a step e and the change f that it made in w.

    Attributes
    ----------
    slot
        Its row in the history's arrays.
    length, noise
        ‖f‖, and the sine that rounding alone could give f. A noise of 1 marks a zero column.
    stretch
        ‖e + βf‖ / ‖e‖.
    solve
        The number of the solve that it comes from.
    """

    slot: int
    length: float
    noise: float
    stretch: float
    solve: int


@dataclass(slots=True)
class Measurement:
    """What one pass and one reduction learn of an iterate, and of the step e that led to it.

    The change f in w, divided by ``unit``, waits in the basis's ``row``, and e + βf in ``slot``.
    ``square``, ``magnitude`` and ``turn`` = ⟨e, f⟩ are of that scaled f.
    """

    norm: float
    solution_norm: float
    step_norm: float
    overlaps: np.ndarray
    square: float
    magnitude: float
    turn: float
    unit: float
    row: int
    slot: int

    @property
    def change_norm(self) -> float:
        """‖f‖."""
        return self.unit * math.sqrt(abs(self.square))


class History:
    """At most ``limit`` columns, newest first.

    A column's slot holds the long vector e + βf, and the coefficients of f / ‖f‖ in the basis. If
    the damping can differ from β it holds f too, since under a seminorm the basis lacks part of it.
    """

    def __init__(self, product: InnerProduct, limit: int, beta: float, beta_varies: bool) -> None:
        self.product = product
        self.space = space = product.space
        self.limit, self.beta = limit, beta
        self.basis = Basis(product, _rows_allowed(limit))
        self.updates = Rows(space.size, space.dtype, limit)
        self.differences = Rows(space.size, space.dtype, limit) if beta_varies else None
        self.coefficients = np.zeros((0, 0), space.dtype)
        self.columns: list[Column] = []
        self.target_norm = 0.0
        self.solve = 0
        # The gain comes from Pythagoras' theorem, which cannot tell a smaller one from zero.
        self.least_gain = math.sqrt(AMPLIFICATION * space.epsilon)

    def __len__(self) -> int:
        return len(self.columns)

    def state(self) -> dict[str, Any]:
        return {
            "columns": [astuple(column) for column in self.columns],
            "basis": self.basis.state(),
            "target_norm": self.target_norm,
            "solve": self.solve,
        }

    def restore(self, state: dict[str, Any]) -> None:
        columns = [Column(*values) for values in state["columns"]]
        slots = _slots_spanned(columns)
        if slots > self.limit:
            raise CheckpointError(
                f"holds a history of depth {slots}, but the options allow {self.limit}"
            )
        self.clear()
        self.basis.restore(state["basis"])
        self._reserve(slots, self.basis.size)
        self.columns, self.target_norm, self.solve = columns, state["target_norm"], state["solve"]

    def arrays(self) -> list[np.ndarray]:
        basis, slots = self.basis, _slots_spanned(self.columns)
        arrays = [self.coefficients[column.slot, : basis.size] for column in self.columns]
        # Vacant slots and rows too, since they are multiplied by zero and so must be finite.
        arrays += [*self.updates.data[:slots], *basis.vectors.data[: basis.size]]
        if self.differences:
            arrays += [*self.differences.data[:slots]]
        return arrays + basis.small_arrays()

    def resume(self) -> None:
        """Go on from a state whose arrays have been filled."""
        self.basis.factorise()

    def keep(self, places: list[int]) -> None:
        """Drop all but these columns for good. The newest is 0."""
        for place in set(range(len(self))).difference(places):
            self.coefficients[self.columns[place].slot] = 0
        self.columns = [self.columns[place] for place in places]

    def clear(self) -> None:
        self.keep([])
        self._release_rows()

    def next_solve(self, solves_kept: int) -> None:
        """Forget the columns of all but the last few solves."""
        self.solve += 1
        self._forget_before(self.solve - solves_kept)

    def drop_carried(self) -> bool:
        """Forget the columns of earlier solves, and say whether there were any."""
        count = len(self)
        self._forget_before(self.solve)
        return len(self) < count

    # A NaN is reported as PETSc's reason on every rank, and not as one rank's warning.
    @np.errstate(all="ignore")
    def measure(self, point: Point, last: Point | None = None) -> Measurement:
        """Find ‖w‖, which goes into ``point``. With ``last``, get ready to `push` the step from it.

        That takes the place of the oldest column, if the history is full.
        """
        row, slot = self._make_room() if last else (-1, -1)
        unit = last.norm or 1.0 if last else 1.0
        product, dot = self.product, self.space.dot
        rows = self.basis.vectors.data[: max(self.basis.size, row + 1)]
        sums = np.zeros(len(rows) + 7, self.space.dtype)
        overlaps = sums[7:]
        x_square = w_square = e_square = f_square = turn = f_magnitude = 0.0
        for part in product.parts(STREAMS):
            x, w = point.x[part], point.w[part]
            if last:
                e = np.subtract(x, last.x[part], self.updates.data[slot, part])
                f = np.subtract(w, last.w[part], rows[row, part])
                image = product.apply(e, part)
                e_square += dot(e, image)
                turn += dot(f, image)
                e += f if self.beta == 1 else self.beta * f
                if self.differences is not None:
                    self.differences.data[slot, part] = f
                # Or the square of a small difference of small residuals would underflow.
                f *= 1 / unit
                f_square += dot(f, product.apply(f, part))
                f_magnitude += product.magnitude(f)
            x_square += dot(x, product.apply(x, part))
            image = product.apply(w, part)
            w_square += dot(w, image)
            overlaps += inner_products_with(rows[:, part], image)
        magnitude = product.magnitude(point.w)
        sums[:7] = x_square, e_square, w_square, magnitude, f_square, f_magnitude, turn / unit
        x_square, e_square, w_square, magnitude, *of_f = self.space.sum(sums)[:7].real.tolist()
        # The magnitude also sees a NaN among entries that a seminorm ignores.
        is_finite = math.isfinite(w_square + magnitude)
        point.norm = product.root(w_square, magnitude) if is_finite else math.nan
        lengths = point.norm, math.sqrt(abs(x_square)), math.sqrt(abs(e_square))
        return Measurement(*lengths, overlaps, of_f[0], of_f[1], of_f[2], unit, row, slot)

    def set_target(self, measured: Measurement) -> None:
        """Make the point last measured the target of the least squares, with no new column."""
        self.basis.set_target(measured.overlaps)
        self.basis.factorise()
        self.target_norm = measured.norm

    def push(self, point: Point, measured: Measurement) -> None:
        """As `set_target`, and add the column that leads there from the former target."""
        basis, row, unit = self.basis, measured.row, measured.unit
        # Vᴴf is the change in Vᴴw, so it needs no pass of its own.
        products = measured.overlaps.copy()
        products[: basis.size] -= basis.overlaps[: basis.size]
        if basis.occupied.count(False) > 1:
            products[: basis.size] *= basis.occupied
        products /= unit
        products[row] = measured.square
        size = max(measured.norm, self.target_norm) / unit
        basis.set_target(measured.overlaps)
        self.target_norm = measured.norm

        length = self.product.root(measured.square, measured.magnitude)
        noise = ROUNDINGS * self.space.epsilon * size
        noise = max(noise, math.sqrt(8 * self.space.epsilon * measured.magnitude))
        if noise < length < math.inf:
            roundings = max(size / length, measured.magnitude / measured.square, 1)
            weights = basis.add(row, products, measured.overlaps[row], roundings, point.w)
            if weights is None:
                self.coefficients[measured.slot, row] = 1 / length
            else:
                self.coefficients[measured.slot, : len(weights)] = weights / length
            noise = ROUNDINGS * self.space.epsilon * size / length
        else:
            basis.vectors.data[row] = length = 0
            basis.factorise()
            noise = 1.0
        stretch = _stretch(measured, length, self.beta)
        self.columns.insert(0, Column(measured.slot, length * unit, noise, stretch, self.solve))

    def window(self, depth: int) -> Window:
        """The least-squares problem on the newest ``depth`` columns."""
        basis, columns = self.basis, self.columns[:depth]
        count, size = len(columns), basis.size
        vectors = np.zeros((count + 1, max(size, count) + 1), self.space.dtype)
        outside = 1.0
        if size:
            chosen = self.coefficients.take([column.slot for column in columns], 0)
            vectors[:count, :size] = chosen[:, :size].dot(basis.factor.T)
            target = basis.overlaps[:size] / (self.target_norm or 1.0)
            vectors[count, :size] = target = lapack.forward_substitute(basis.factor, target)
            outside -= self.space.dot(target, target).real
        vectors[count, -1] = math.sqrt(outside) if outside > self.least_gain**2 else 0
        lengths, noise = [c.length for c in columns], [c.noise for c in columns]
        return Window(vectors.T, lengths, noise, self.target_norm)

    def stretch(self, depth: int) -> float:
        """The most that the damped map stretched any of the newest steps: an estimate of κ."""
        return max([column.stretch for column in self.columns[:depth]])

    def combine(
        self, point: Point, places: list[int], gamma: np.ndarray, beta: float, out: np.ndarray
    ) -> None:
        """Write x − Eγ + β (w − Fγ) to ``out``."""
        slots = [self.columns[place].slot for place in places]
        used = slice(min(slots), max(slots) + 1) if slots else slice(0)
        weights = np.zeros(used.stop, self.space.dtype)
        weights.put(slots, gamma)
        weights, updates = weights[used], self.updates.data[used]
        for part in self.space.blocks(STREAMS):
            step = weights @ updates[:, part]
            if slots and beta != self.beta:
                assert self.differences is not None
                step += (beta - self.beta) * (weights @ self.differences.data[used, part])
            step -= point.w[part] if beta == 1 else beta * point.w[part]
            np.subtract(point.x[part], step, out[part])

    def _reserve(self, slots: int, rows: int) -> None:
        """Make room for so many columns, in a basis of so many rows."""
        self.updates.reserve(slots)
        if self.differences is not None:
            self.differences.reserve(slots)
        self.basis.reserve(rows)
        self.coefficients = enlarged(self.coefficients, slots, rows)

    def _forget_before(self, solve: int) -> None:
        while self.columns and self.columns[-1].solve < solve:
            self.coefficients[self.columns.pop().slot] = 0

    def _release_rows(self) -> None:
        """A row of the basis goes once no column needs it."""
        needed = np.logical_or.reduce(self.coefficients[:, : self.basis.size], 0)
        self.basis.retain(needed.tolist())

    def _make_room(self) -> tuple[int, int]:
        """A vacant row of the basis, and a vacant slot."""
        basis = self.basis
        if self.columns and len(self.columns) == self.limit:
            slot = self.columns.pop().slot
            self.coefficients[slot] = 0
        else:
            slot = min(set(range(len(self) + 1)).difference([c.slot for c in self.columns]))
        self._release_rows()
        if basis.occupied.count(True) >= _rows_allowed(len(self) + 1):
            slots = [column.slot for column in self.columns]
            triangle = basis.compress(self.coefficients[slots, : basis.size].T)
            self.coefficients[:] = 0
            self.coefficients[slots, : len(slots)] = triangle.T
        row = basis.vacant_row()
        # Slots and rows are taken lowest first, so only one past the end can be new.
        if slot == len(self) or row == basis.size:
            self._reserve(slot + 1, row + 1)
        return row, slot


def _slots_spanned(columns: list[Column]) -> int:
    return max((column.slot + 1 for column in columns), default=0)


def _stretch(measured: Measurement, length: float, beta: float) -> float:
    """‖e + βf‖ / ‖e‖, for a scaled f of this length."""
    if not 0 < measured.step_norm < math.inf:
        return 0.0
    ratio = beta * measured.unit / measured.step_norm
    turn = measured.turn / measured.step_norm
    return math.sqrt(abs(1 + 2 * ratio * turn + ratio * length * ratio * length))


def _rows_allowed(columns: int) -> int:
    """The basis may outgrow the columns by a third, so that compressions are rare."""
    return columns + max(columns // 3, 3)
