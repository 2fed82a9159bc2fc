"""The columns of E and F: long vectors for the next iterate, coordinates for all else."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from ....core.inner_product import InnerProduct
from ....core.point import Point
from ....core.space import ROUNDINGS
from ....errors import CheckpointError
from .. import lapack
from ..filters import Window, angle_filter
from ..secants import Secants
from . import measuring
from .basis import AMPLIFICATION, Basis
from .measuring import STREAMS, Measurement
from .steps import StepProducts
from .storage import Rows, enlarged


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


class Mixing(NamedTuple):
    """A row for each combination of columns: its f in the basis, and its weights by slot."""

    of_basis: np.ndarray
    of_updates: np.ndarray


class History:
    """At most ``limit`` columns, newest first.

    A column's slot holds the long vector e + βf, and the coefficients of f / ‖f‖ in the basis. If
    the damping can differ from β it holds f too, since under a seminorm the basis lacks part of it.
    """

    def __init__(
        self,
        product: InnerProduct,
        limit: int,
        beta: float,
        beta_varies: bool,
        has_model: bool = False,
    ) -> None:
        """With ``has_model``, each step reads m more vectors, to keep what `secants` needs."""
        self.products = StepProducts(product.space.dtype) if has_model else None
        self._stored_products = self.products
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
            "beta": self.beta,
            "has_products": self.products is not None,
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
        self._stored_products = None
        if state["has_products"]:
            self._stored_products = self.products or StepProducts(self.space.dtype)
            self._stored_products.reserve(slots)
        self.columns, self.target_norm, self.solve = columns, state["target_norm"], state["solve"]
        self.beta = state.get("beta", self.beta)

    def arrays(self) -> list[np.ndarray]:
        basis, slots = self.basis, _slots_spanned(self.columns)
        arrays = [self.coefficients[column.slot, : basis.size] for column in self.columns]
        # Vacant slots and rows too, since they are multiplied by zero and so must be finite.
        arrays += [*self.updates.data[:slots], *basis.vectors.data[: basis.size]]
        if self.differences:
            arrays += [*self.differences.data[:slots]]
        products = self._stored_products.arrays(slots) if self._stored_products else []
        return arrays + basis.small_arrays() + products

    def resume(self, target: Point) -> None:
        """Go on from a state whose arrays have been filled."""
        self.basis.factorise()
        measuring.measure(self.product, target, self.basis.vectors.data[:0], None, None)
        if self.products and not self._stored_products:
            self.products = self.products_with(target)
        self._stored_products = self.products

    def keep_products(self, is_wanted: bool, target: Point) -> None:
        """Begin or cease to keep what `secants` needs."""
        products = (self.products or self.products_with(target)) if is_wanted else None
        self.products = self._stored_products = products

    def set_beta(self, beta: float) -> None:
        """Store each e + βf anew, for another β."""
        ratio, rows = beta / self.beta, self.basis.vectors.data[: self.basis.size]
        if self.columns and len(rows):
            mixing, slots = (beta - self.beta) * self._changes(range(len(self))), self._slots()
            for part in self.space.blocks(len(rows)):
                self.updates.data[slots, part] += mixing @ rows[:, part]
        for column in self.columns:
            column.stretch = abs(1 - ratio) + ratio * column.stretch
        self.beta = beta

    def keep(self, places: list[int]) -> None:
        """Drop all but these columns for good. The newest is 0."""
        for place in set(range(len(self))).difference(places):
            self.coefficients[self.columns[place].slot] = 0
        self.columns = [self.columns[place] for place in places]

    def clear(self) -> None:
        if self.columns or self.basis.size:
            self.keep([])
            self._release_rows()

    def free(self, solves_kept: float) -> None:
        """Between solves: give back the memory of all that the next cannot use."""
        self._forget_before(self.solve + 1 - solves_kept)
        self._release_rows()
        self.basis.vectors.shrink(self.basis.size)
        for rows in filter(None, (self.updates, self.differences)):
            rows.shrink(_slots_spanned(self.columns))

    def trim(self, depth: int) -> None:
        """Drop all but so many of the newest columns."""
        while len(self.columns) > depth:
            self.coefficients[self.columns.pop().slot] = 0

    def next_solve(self, solves_kept: float) -> None:
        """Forget the columns of all but the last few solves."""
        self.solve += 1
        self._forget_before(self.solve - solves_kept)

    def has_carried(self) -> bool:
        return bool(self.columns) and self.columns[-1].solve < self.solve

    def drop_carried(self) -> bool:
        """Forget the columns of earlier solves, and say whether there were any."""
        had_any = self.has_carried()
        self._forget_before(self.solve)
        return had_any

    def measure(self, point: Point, last: Point | None = None) -> Measurement:
        """Find ‖w‖, which goes into ``point``. With ``last``, get ready to `push` the step from it.

        That takes the place of the oldest column, if the history is full.
        """
        step, row, slot, of_new_basis = None, -1, -1, None
        if last:
            slot = self._vacate_slot()
            of_new_basis = self._compress(last) if self._is_basis_overgrown() else None
            row = self.basis.vacant_row()
            # Slots and rows are taken lowest first, so only one past the end can be new.
            if slot == len(self) or row == self.basis.size:
                self._reserve(slot + 1, row + 1)
            change = self.differences.data[slot] if self.differences else None
            vectors = self.updates.data[slot], self.basis.vectors.data[row], change
            step = measuring.Destination(last, self.beta, *vectors)
        rows = self.basis.vectors.data[: max(self.basis.size, row + 1)]
        updates = self.updates.data[: _slots_spanned(self.columns)] if self.products else None
        measured = measuring.measure(self.product, point, rows, updates, step, of_new_basis)
        if of_new_basis is not None and not self.basis.renew(of_new_basis):
            self.clear()
            return self.measure(point, last)
        measured.row, measured.slot = row, slot
        if last and not math.isfinite(measured.norm + measured.step_norm):
            # Vacant storage is multiplied by zero, and so must be finite.
            for vector in vectors:
                if vector is not None:
                    vector[:] = 0
        return measured

    def set_target(self, measured: Measurement) -> None:
        """Make the point last measured the target of the least squares, with no new column."""
        if self.products and measured.extra and self.columns:
            slots = self._slots()
            with_changes = self._changes_with(measured.overlaps)
            self.products.with_target[slots] = measured.extra[1][slots] - self.beta * with_changes
        self.basis.set_target(measured.overlaps)
        self.basis.factorise()
        self.target_norm = measured.norm

    def push(self, point: Point, measured: Measurement) -> None:
        """As `set_target`, and add the column that leads there from the former target."""
        basis, row, unit = self.basis, measured.row, measured.unit
        if self.products:
            self._push_products(self.products, measured)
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
        is_spoilt = False
        if noise < length < math.inf:
            roundings = max(size / length, measured.magnitude / measured.square, 1)
            weights, of_row = basis.add(row, products, measured.overlaps[row], roundings, point.w)
            # The columns may come to span what is nearly a null vector of the product's matrix.
            # A row along it has lost half of its digits, and each later row would inherit that.
            is_spoilt = of_row * self.product.tolerance > roundings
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
        if is_spoilt:
            self.clear()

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

    def secants(self, window: Window, products: StepProducts) -> Secants:
        """The model that the columns of this `window` give."""
        slots, norm = np.array(self._slots()[: len(window.lengths)]), window.norm
        changes = window.vectors[:, :-1] * (np.array(window.lengths) / norm)
        adjoint = changes.conj().T
        return Secants(
            products.with_steps.take(slots, 0).take(slots, 1) / norm / norm,
            products.with_changes.take(slots, 0).take(slots, 1) / norm / norm,
            adjoint @ changes,
            products.with_target.take(slots) / norm / norm,
            adjoint @ window.vectors[:, -1],
        )

    def stretch(self, depth: int) -> float:
        """The most that the damped map stretched any of the newest steps: an estimate of κ."""
        return max([column.stretch for column in self.columns[:depth]])

    def combine(
        self,
        point: Point,
        places: list[int],
        gamma: np.ndarray,
        beta: float,
        out: np.ndarray,
        scale: float = 1.0,
    ) -> None:
        """Write x + scale (−Eγ + β (w − Fγ)) to ``out``."""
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
            np.subtract(point.x[part], step if scale == 1 else scale * step, out[part])

    def leftover(self, point: Point, places: list[int], gamma: np.ndarray) -> np.ndarray:
        """w − Fγ."""
        if not places:
            return point.w
        return point.w - gamma @ self._changes(places) @ self.basis.vectors.data[: self.basis.size]

    def orthonormal_secants(self, sine: float, most: int) -> Mixing:
        """Combinations of the newest columns that pass this safeguard, with orthonormal f."""
        self.basis.factorise()
        window = self.window(min(len(self), most))
        places, triangle = angle_filter(window.vectors, [max(n, sine) for n in window.noise])
        count, dtype = len(places), self.space.dtype
        by_slot = np.zeros((count, _slots_spanned(self.columns)), dtype)
        if not count:
            return Mixing(by_slot, by_slot)
        factor = triangle[:count, :count] * [window.lengths[place] for place in places]
        mixing = lapack.back_substitute(factor, np.eye(count, dtype=dtype)).T
        by_slot[:, [self.columns[place].slot for place in places]] = mixing
        return Mixing(mixing @ self._changes(places), by_slot)

    def secants_in(self, mixing: Mixing, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """These entries of the f and of the e + βf of those combinations, as rows."""
        rows, updates = self.basis.vectors.data, self.updates.data[: mixing.of_updates.shape[1]]
        return mixing.of_basis @ rows[: self.basis.size, part], mixing.of_updates @ updates[:, part]

    def _changes(self, places: Iterable[int]) -> np.ndarray:
        """A row for each of these columns, with the coefficients of its f in the basis."""
        columns = [self.columns[place] for place in places]
        unit = self.coefficients[[column.slot for column in columns], : self.basis.size]
        return unit * [[column.length] for column in columns]

    def _slots(self) -> list[int]:
        return [column.slot for column in self.columns]

    def _changes_with(self, overlaps: np.ndarray) -> np.ndarray:
        """Fᴴv, from Vᴴv. Rows that no column uses may hold anything."""
        size, lengths = self.basis.size, [column.length for column in self.columns]
        used = overlaps[..., :size]
        if False in self.basis.occupied:
            used = np.where(self.basis.occupied, used, 0)
        return used.dot(self.coefficients.take(self._slots(), 0)[:, :size].conj().T) * lengths

    def _push_products(self, products: StepProducts, measured: Measurement) -> None:
        """E is not stored, but its products are those of E + βF, less those of βF."""
        assert measured.extra is not None
        (basis_with_step, with_target, with_step), slot, slots = (
            measured.extra,
            measured.slot,
            np.array(self._slots(), int),
        )
        overlaps = np.array([basis_with_step, measured.overlaps])
        changes_with_step, changes_with_target = self._changes_with(overlaps)
        products.add(
            slot,
            slots,
            with_step[slots] - self.beta * changes_with_step,
            changes_with_step,
            with_target[slots] - self.beta * changes_with_target,
        )
        products.with_steps[slot, slot] = measured.step_norm * measured.step_norm
        products.with_changes[slot, slot] = measured.turn * measured.unit
        products.with_target[slot] = measured.advance

    def products_with(self, target: Point) -> StepProducts:
        """From the long vectors, in one pass, for when they have not been kept."""
        basis, slots, beta = self.basis, self._slots(), self.beta
        span, size = _slots_spanned(self.columns), basis.size
        updates, rows = self.updates.data[:span], basis.vectors.data[:size]
        sums = measuring.local_products(self.product, (updates, rows), updates, target.w)
        self.space.sum(sums)
        changes = self.coefficients[slots, :size].T * [column.length for column in self.columns]
        # Those of U = E + βF, and of F, with the columns of U and with w.
        of_updates = sums[slots][:, [*slots, -1]]
        of_changes = changes.conj().T @ sums[span:, [*slots, -1]]
        of_steps = of_updates - beta * of_changes
        squares = changes.conj().T @ basis.gram[:size, :size] @ changes
        with_changes = of_changes[:, :-1].conj().T - beta * squares
        products, square = StepProducts(self.space.dtype), np.ix_(slots, slots)
        products.reserve(len(self.updates.data))
        products.with_steps[square] = of_steps[:, :-1] - beta * with_changes
        products.with_changes[square], products.with_target[slots] = with_changes, of_steps[:, -1]
        return products

    def _reserve(self, slots: int, rows: int) -> None:
        """Make room for so many columns, in a basis of so many rows."""
        self.updates.reserve(slots)
        if self.differences is not None:
            self.differences.reserve(slots)
        if self.products:
            self.products.reserve(slots)
        self.basis.reserve(rows)
        self.coefficients = enlarged(self.coefficients, slots, rows)

    def _forget_before(self, solve: float) -> None:
        while self.columns and self.columns[-1].solve < solve:
            self.coefficients[self.columns.pop().slot] = 0

    def _release_rows(self) -> None:
        """A row of the basis goes once no column needs it."""
        needed = np.logical_or.reduce(self.coefficients[:, : self.basis.size], 0)
        self.basis.retain(needed.tolist())

    def _vacate_slot(self) -> int:
        """A vacant slot, which is the oldest column's if the history is full."""
        if self.columns and len(self.columns) == self.limit:
            slot = self.columns.pop().slot
            self.coefficients[slot] = 0
        else:
            slot = min(set(range(len(self) + 1)).difference(self._slots()))
        self._release_rows()
        return slot

    def _is_basis_overgrown(self) -> bool:
        return self.basis.occupied.count(True) >= _rows_allowed(len(self) + 1)

    def _compress(self, target: Point) -> np.ndarray:
        """Returns this rank's part of what `Basis.renew` needs."""
        basis, slots = self.basis, self._slots()
        triangle = basis.compress(self.coefficients[slots, : basis.size].T)
        self.coefficients[:] = 0
        self.coefficients[slots, : len(slots)] = triangle.T
        rows = basis.vectors.data[: basis.size]
        return measuring.local_products(self.product, (rows,), rows, target.w)


def _slots_spanned(columns: list[Column]) -> int:
    return max([column.slot for column in columns]) + 1 if columns else 0


def _stretch(measured: Measurement, length: float, beta: float) -> float:
    """‖e + βf‖ / ‖e‖, for a scaled f of this length."""
    if not 0 < measured.step_norm < math.inf:
        return 0.0
    ratio = beta * measured.unit / measured.step_norm
    turn = measured.turn.real / measured.step_norm
    return math.sqrt(abs(1 + 2 * ratio * turn + ratio * length * ratio * length))


def _rows_allowed(columns: int) -> int:
    """The basis may outgrow the columns by a third, so that compressions are rare."""
    return columns + max(columns // 3, 3)
