"""An orthonormal basis of the stored residuals, kept with one Gram-Schmidt sweep a step."""

import math
from dataclasses import dataclass

import numpy as np

from .inner_products import InnerProduct
from .rows import Rows, enlarged


@dataclass(slots=True)
class Measurement:
    """What the first reduction of a step learns of an iterate x and its residual w.

    ``turn`` is ⟨e, f⟩ for the step e that led to x, and the change f that it made in w.
    """

    norm: float
    solution_norm: float
    step_norm: float
    turn: float
    overlaps: np.ndarray


class Basis:
    """The basis Q = V T, with long vectors V and a small triangular T.

    One sweep leaves V only roughly orthogonal. T, the inverse Cholesky factor of VᴴV, makes up
    the difference, so V needs no second sweep.
    """

    def __init__(self, product: InnerProduct, limit: int) -> None:
        self.product = product
        self.space = product.space
        self.vectors = Rows(self.space.size, self.space.dtype, limit)
        self.transform = np.zeros((0, 0), self.space.dtype)
        self.rank = 0

    def measure(
        self, w: np.ndarray, x: np.ndarray, step: np.ndarray | None, last_w: np.ndarray | None
    ) -> Measurement:
        """One pass over V, and one reduction."""
        product, rank = self.product, self.rank
        sums = np.zeros(rank + 5, self.space.dtype)
        if step is not None:
            image = product.apply(step)
            sums[0] = np.vdot(step, image)
            if last_w is not None:
                sums[1] = np.vdot(w, image) - np.vdot(last_w, image)
        sums[2] = np.vdot(x, product.apply(x))
        image = product.apply(w)
        sums[3] = np.vdot(w, image)
        sums[4] = product.magnitude(w)
        sums[5:] = _overlaps(self.vectors.data[:rank], image)
        self.space.sum(sums)
        step_square, turn, x_square, square, magnitude = sums[:5].real.tolist()
        # The magnitude also sees a NaN among entries that a seminorm ignores.
        norm = product.root(square, magnitude) if math.isfinite(square + magnitude) else math.nan
        lengths = math.sqrt(abs(x_square)), math.sqrt(abs(step_square))
        return Measurement(norm, *lengths, turn, sums[5:])

    def absorb(self, w: np.ndarray, measured: Measurement) -> np.ndarray:
        """Extend the basis to hold w, and return the coordinates of w / ‖w‖."""
        rank, norm = self.rank, measured.norm
        coordinates = np.zeros(rank + 1, self.space.dtype)
        if norm == 0:
            return coordinates[:rank]
        self.transform = enlarged(self.transform, rank + 1, rank + 1)
        transform = self.transform[:rank, :rank]
        adjoint = transform.conj()
        inside = (measured.overlaps / norm) @ adjoint
        sums = self.space.sum(self._sweep(w, 1 / norm, transform @ inside))
        square, magnitude = sums[rank:].real.tolist()
        leftover = sums[:rank] @ adjoint
        np.add(inside, leftover, out=coordinates[:rank])
        height = self.product.root(square - float(np.vdot(leftover, leftover).real), magnitude)
        epsilon = self.space.epsilon
        # What remains of a w that V already spans is rounding, and is no new direction.
        if height <= 2 * epsilon or height**2 <= max(square / 4, 8 * epsilon * magnitude):
            return coordinates[:rank]
        self.transform[:rank, rank] = transform @ leftover / -height
        self.transform[rank, rank] = 1 / height
        coordinates[rank] = height
        self.rank += 1
        return coordinates

    def _sweep(self, w: np.ndarray, scale: float, weights: np.ndarray) -> np.ndarray:
        """Put v = scale w − V weights in the next row. Return local Vᴴv, vᴴv and v's magnitude."""
        rank, product = self.rank, self.product
        self.vectors.reserve(rank + 1)
        rows = self.vectors.data[: rank + 1]
        sums = np.zeros(rank + 2, rows.dtype)
        combination = np.empty(rank + 1, rows.dtype)
        np.negative(weights, out=combination[:rank])
        combination[rank] = scale
        for part in self.vectors.blocks(rank + 1):
            block = rows[:, part]
            block[rank] = w[part]
            block[rank] = v = combination @ block
            if product.is_euclidean:
                sums[:-1] += _overlaps(block, v)
        if not product.is_euclidean:
            sums[:-1] = _overlaps(rows, product.apply(rows[rank]))
            sums[-1] = product.magnitude(rows[rank])
        return sums

    def compress(self, span: np.ndarray) -> None:
        """Replace Q by Q span, for a ``span`` with orthonormal columns."""
        old_rank, self.rank = span.shape
        mixing = np.ascontiguousarray((self.transform[:old_rank, :old_rank] @ span).T)
        rows = self.vectors.data
        for part in self.vectors.blocks(old_rank):
            rows[: self.rank, part] = mixing @ rows[:old_rank, part]
        self.transform[:] = 0
        np.fill_diagonal(self.transform, 1)


def _overlaps(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    if rows.dtype.kind == "c":
        return (rows @ vector.conj()).conj()
    return rows @ vector
