"""A well-conditioned basis V for the columns of F, and its Gram matrix."""

import math
from typing import Any

import numpy as np

from ....core.inner_product import InnerProduct
from .. import lapack
from .storage import Rows, enlarged, lengthened

# A vector joins the basis as it is if that multiplies rounding errors by no more than this.
# By judgement: it leaves ten digits of double precision.
AMPLIFICATION = 1e6


class Basis:
    """Long vectors in the first ``size`` rows of `vectors`, some of which may be vacant.

    A vacant row stands in `gram` as a unit vector that is orthogonal to all the rest.

    Attributes
    ----------
    factor
        The upper Cholesky factor R of the Gram matrix: R c are orthonormal coordinates of V c.
    overlaps
        Vᴴw, for the target: the residual that the least squares is to reduce.
    """

    def __init__(self, product: InnerProduct, limit: int) -> None:
        self.product = product
        self.space = space = product.space
        self.vectors = Rows(space.size, space.dtype, limit)
        self.gram = self.factor = np.zeros((0, 0), space.dtype)
        self.overlaps = np.zeros(0, space.dtype)
        self.occupied: list[bool] = []
        self.size = 0

    def state(self) -> dict[str, Any]:
        return {"occupied": self.occupied}

    def restore(self, state: dict[str, Any]) -> None:
        """`factor` is stale until `small_arrays` are filled and `factorise` is called."""
        self.occupied = list(state["occupied"])
        self.size = len(self.occupied)
        self.reserve(self.size)

    def small_arrays(self) -> list[np.ndarray]:
        return [self.overlaps[: self.size], *self.gram[: self.size, : self.size]]

    def retain(self, wanted: list[bool]) -> None:
        """Vacate the rows that are not wanted. `factor` is stale until `add` or `factorise`."""
        for row, stays in enumerate(wanted):
            if not stays and self.occupied[row]:
                self._vacate(row)
        while self.occupied and not self.occupied[-1]:
            self.occupied.pop()
        self.size = len(self.occupied)

    def vacant_row(self) -> int:
        """The row in which to put the next vector."""
        return self.occupied.index(False) if False in self.occupied else self.size

    def reserve(self, size: int) -> None:
        self.vectors.reserve(size)
        if size > len(self.gram):
            self.gram = enlarged(self.gram, size, size)
            self.overlaps = lengthened(self.overlaps, len(self.gram))

    def set_target(self, overlaps: np.ndarray) -> None:
        """Take Vᴴw as it was measured, over vacant rows too."""
        self.overlaps[: self.size] = overlaps[: self.size]
        if False in self.occupied:
            self.overlaps[: self.size] *= self.occupied

    def factorise(self) -> bool:
        """Renew `factor`, and say whether the Gram matrix is positive definite."""
        self.factor, is_definite = lapack.cholesky(self.gram[: self.size, : self.size])
        return is_definite

    def add(
        self, row: int, products: np.ndarray, overlap: complex, noise: float, w: np.ndarray
    ) -> tuple[np.ndarray | None, float]:
        """Take in the vector f that has been put in ``row``.

        ``products`` is Vᴴf, with fᴴf at ``row`` and an error of ``noise`` roundings, and
        ``overlap`` is fᴴw. Returns None if f is now that row, or else the c that makes it V c.
        If that takes a new row, it also returns the roundings in that row's square, and else 0.
        """
        self._occupy(row, products, overlap)
        if self.factorise() and noise * self._growth(row) <= AMPLIFICATION:
            return None, 0.0
        length = math.sqrt(products[row].real)
        self._vacate(row)
        self.factorise()
        products[row] = 0
        weights = lapack.cholesky_solve(self.factor, products)
        sums = self.space.sum(self._sweep(row, weights, w))
        products, overlap, magnitude = sums[:-2], sums[-2], sums[-1].real
        products[:] *= [held or other == row for other, held in enumerate(self.occupied)]
        square, leftover = products[row].real, products.copy()
        leftover[row] = 0
        correction = lapack.cholesky_solve(self.factor, leftover)
        outside = square - np.vdot(leftover, correction).real
        epsilon = self.space.epsilon
        # What remains of an f that V already spans is rounding, and is no new direction.
        if self.product.root(outside, magnitude, length) <= 2 * epsilon * length or outside <= max(
            square / 4, 8 * epsilon * magnitude
        ):
            return weights + correction, 0.0
        self._occupy(row, products, overlap)
        self.factorise()
        weights[row] = 1
        return weights, magnitude / outside

    def compress(self, coefficients: np.ndarray) -> np.ndarray:
        """Shrink to a nearly orthonormal basis of the columns of V C, and return their new C.

        All that is known of V is stale until `renew`. To take the new Gram matrix for I would
        keep the old one's error, which each compression would then amplify again.
        """
        self.factorise()
        held, (old_size, size) = np.array(self.occupied), coefficients.shape
        span = np.zeros_like(coefficients)
        span[held], coefficients = lapack.qr((self.factor @ coefficients)[held])
        mixing = np.ascontiguousarray(lapack.back_substitute(self.factor, span).T)
        rows = self.vectors.data
        for part in self.space.blocks(old_size):
            rows[:size, part] = mixing @ rows[:old_size, part]
        self.occupied, self.size = [True] * size, size
        return coefficients

    def renew(self, products: np.ndarray) -> bool:
        """Take VᴴV and, in the last column, Vᴴw, as measured after `compress`.

        Says whether V is nearly orthonormal. If not, the old Gram matrix was wrong, as that in an
        earlier release's checkpoint may be.
        """
        size, gram = self.size, products[:, :-1]
        self.gram[:size, :size] = (gram + gram.conj().T) / 2
        self.overlaps[:size] = products[:, -1]
        return self.factorise() and bool(np.linalg.norm(gram - np.eye(size)) < 1 / 2)

    def _growth(self, row: int) -> float:
        """How much an error in the Gram matrix grows in separating ``row`` from the others."""
        unit = np.zeros(self.size, self.space.dtype)
        unit[row] = 1
        column = lapack.cholesky_solve(self.factor, unit)
        weighted = self.gram.diagonal()[: self.size] * column
        return self.space.dot(column, weighted).real / column[row].real

    def _occupy(self, row: int, products: np.ndarray, overlap: complex) -> None:
        self.occupied[row : row + 1] = [True]
        self.size = size = len(self.occupied)
        self.gram[row, :size] = products.conj()
        self.gram[:size, row] = products
        self.overlaps[row] = overlap

    def _vacate(self, row: int) -> None:
        self.occupied[row] = False
        self.gram[row] = self.gram[:, row] = self.overlaps[row] = 0.0
        self.gram[row, row] = 1.0

    def _sweep(self, row: int, weights: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Replace f by v = f − V weights. Return this rank's Vᴴv, vᴴw and v's magnitude."""
        product, rows = self.product, self.vectors.data[: self.size]
        combination = -weights
        combination[row] = 1
        sums = np.zeros(self.size + 2, rows.dtype)
        for part in product.parts(self.size):
            block = rows[:, part]
            block[row] = v = combination @ block
            image = product.apply(v, part)
            sums[:-2] += inner_products_with(block, image)
            sums[-2] += np.vdot(image, w[part])
        sums[-1] = product.magnitude(rows[row])
        return sums


def inner_products_with(rows: np.ndarray, image: np.ndarray) -> np.ndarray:
    if rows.dtype.kind == "c":
        return (rows @ image.conj()).conj()
    return rows @ image
