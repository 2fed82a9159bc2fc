"""The one pass over the long vectors, and the one reduction, that each new iterate needs."""

import math
from dataclasses import dataclass

import numpy as np

from ....core.inner_product import InnerProduct
from ....core.point import Point
from .basis import inner_products_with

# So many vectors' blocks are in use at once, outside the basis.
STREAMS = 4
SCALARS = 8


@dataclass(slots=True)
class Measurement:
    """What is learnt of an iterate, and of the step e that led to it and changed w by f.

    Attributes
    ----------
    unit, square, magnitude
        f is stored divided by ``unit``. These are the square of that, and the size that the
        rounding in the square is proportional to.
    turn, advance
        ⟨e, f⟩ / unit, and ⟨e, w⟩.
    overlaps
        The products of the basis with w.
    extra
        Those of the basis with e, and of the stored e + βf with w and with e, if they are wanted.
    row, slot
        Where f waits in the basis, and e + βf in the history. −1 if there is no step.
    """

    norm: float
    solution_norm: float
    step_norm: float
    unit: float
    square: float
    magnitude: float
    turn: complex
    advance: complex
    overlaps: np.ndarray
    extra: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    row: int = -1
    slot: int = -1

    @property
    def change_norm(self) -> float:
        """‖f‖."""
        return self.unit * math.sqrt(abs(self.square))


@dataclass(slots=True)
class Destination:
    """Where to write e + βf, f / unit, and f itself if that is kept, for the step from ``last``."""

    last: Point
    beta: float
    update: np.ndarray
    scaled_change: np.ndarray
    change: np.ndarray | None


# A NaN is reported as a reason on every rank, and not as one rank's warning.
def measure(
    product: InnerProduct,
    point: Point,
    basis: np.ndarray,
    updates: np.ndarray | None,
    step: Destination | None,
    to_sum: np.ndarray | None = None,
) -> Measurement:
    """‖w‖ goes into ``point`` too. The products with ``updates`` are taken only if it is given.

    ``to_sum`` is summed over the ranks, in place, by the same reduction.
    """
    space, dot, has_matrix = product.space, product.space.dot, product.multiply is not None
    unit = step.last.norm or 1.0 if step else 1.0
    rows, slots = len(basis), 0 if updates is None else len(updates)
    sums = np.zeros(SCALARS + (rows if updates is None else 2 * (rows + slots)), space.dtype)
    overlaps = sums[SCALARS : SCALARS + rows]
    if updates is not None:
        of_basis = sums[SCALARS : SCALARS + 2 * rows].reshape(2, rows)
        of_updates = sums[SCALARS + 2 * rows :].reshape(2, slots)
    x_square = w_square = e_square = f_square = turn = advance = f_magnitude = 0.0

    for part in product.parts(STREAMS):
        x, w = point.x[part], point.w[part]
        image = product.apply(w, part)
        if step:
            last = step.last
            e = np.subtract(x, last.x[part], step.update[part] if updates is None else None)
            f = np.subtract(w, last.w[part], step.scaled_change[part])
            e_image = product.apply(e, part)
            e_square += dot(e, e_image)
            turn += dot(e_image, f)
            if updates is not None:
                advance += dot(e, image)
            # A matrix is applied twice only: its other images follow from the last iterate's.
            x_image = last.images[0] + e_image if last.images else product.apply(x, part)
            np.add(e, f if step.beta == 1 else step.beta * f, step.update[part])
            if step.change is not None:
                step.change[part] = f
            # Or the square of a small difference of small residuals would underflow.
            f *= 1 / unit
            f_image = (image - last.images[1]) / unit if last.images else product.apply(f, part)
            f_square += dot(f, f_image)
            f_magnitude += product.magnitude(f)
        else:
            x_image = product.apply(x, part)
        x_square += dot(x, x_image)
        w_square += dot(w, image)
        if updates is None:
            overlaps += inner_products_with(basis[:, part], image)
        else:
            # BLAS takes longer over a product with two columns than over two products.
            for block, totals in ((basis[:, part], of_basis), (updates[:, part], of_updates)):
                totals[0] += inner_products_with(block, image)
                if step:
                    totals[1] += inner_products_with(block, e_image)
    point.images = (x_image, image) if has_matrix else None

    magnitude = product.magnitude(point.w)
    sums[:SCALARS] = x_square, e_square, w_square, magnitude, f_square, f_magnitude, turn, advance
    if to_sum is None:
        space.sum(sums)
    else:
        sums[:], to_sum.flat[:] = np.split(space.sum(np.append(sums, to_sum)), [len(sums)])
    *squares, turn, advance = sums[:SCALARS].tolist()
    x_square, e_square, w_square, magnitude, f_square, f_magnitude = (s.real for s in squares)
    # The magnitude also sees a NaN among entries that a seminorm ignores.
    is_finite = math.isfinite(w_square + magnitude)
    point.norm = product.root(w_square, magnitude) if is_finite else math.nan
    if has_matrix:
        # The image of f is a difference of images of w, and has their rounding.
        f_magnitude = max(f_magnitude, math.sqrt(f_magnitude) * math.sqrt(magnitude) / unit)
    lengths = point.norm, math.sqrt(abs(x_square)), math.sqrt(abs(e_square))
    extra = None if updates is None else (of_basis[1], of_updates[0], of_updates[1])
    return Measurement(*lengths, unit, f_square, f_magnitude, turn / unit, advance, overlaps, extra)


def local_products(
    product: InnerProduct, blocks: tuple[np.ndarray, ...], rows: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    """This rank's, of all the blocks' rows with each of ``rows`` and last with ``vector``."""
    space, height = product.space, sum(map(len, blocks))
    sums = np.zeros((height, len(rows) + 1), space.dtype)
    # A matrix's images are whole vectors, of which only a few fit in memory.
    width = STREAMS if product.multiply else max(len(rows), 1)
    for part in product.parts(height + 1):
        for first in range(0, len(rows), width):
            images = product.apply_to_rows(rows[first : first + width, part], part).conj()
            products = np.vstack([block[:, part] @ images.T for block in blocks])
            sums[:, first : first + len(images)] += products.conj()
        image = product.apply(vector[part], part)
        sums[:, -1] += np.hstack([inner_products_with(block[:, part], image) for block in blocks])
    return sums
