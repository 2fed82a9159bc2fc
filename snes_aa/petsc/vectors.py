"""PETSc vectors as the method's arrays, with their fields and inner products."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..core.fields import Fields
from ..core.inner_product import InnerProduct, Multiply
from ..core.space import Space
from ..errors import InnerProductError, SetupError
from .compat import capi, log_events

# The fields' names and index sets, either of which may be unknown.
Decomposition = tuple[Sequence[str | None] | None, Sequence[PETSc.IS] | None]


class VecSpace(Space):
    """Arrays laid out like ``template``.

    With real coefficients on a complex build, each entry is seen as two reals. The real part of
    the inner product is then the ordinary one, and no other code needs to know.
    """

    def __init__(self, template: PETSc.Vec, complex_coefficients: bool = False) -> None:
        dtype = np.dtype(PETSc.ScalarType if complex_coefficients else PETSc.RealType)
        self.template = template
        self.reals_per_entry = np.dtype(PETSc.ScalarType).itemsize // dtype.itemsize
        size = template.getLocalSize() * self.reals_per_entry
        super().__init__(size, dtype, template.getComm().tompi4py(), log_events.TIMERS)
        self.is_real = np.dtype(PETSc.ScalarType).kind == "f"
        self._scratch: dict[str, PETSc.Vec] = {}

    def scratch(self, use: str) -> PETSc.Vec:
        """The same Vec at each call. In parallel, petsc4py is slow to free those that we drop."""
        if use not in self._scratch:
            self._scratch[use] = self.template.duplicate()
        return self._scratch[use]

    def view(self, vec: PETSc.Vec) -> np.ndarray:
        """The entries of ``vec``, read-only. PETSc gets them back when the array is dropped."""
        return vec.array_r if self.reals_per_entry == 1 else vec.array_r.view(self.dtype)

    def writable(self, vec: PETSc.Vec) -> np.ndarray:
        return vec.array_w if self.reals_per_entry == 1 else vec.array_w.view(self.dtype)

    def write(self, vec: PETSc.Vec, values: np.ndarray) -> None:
        vec.setArray(values if self.reals_per_entry == 1 else values.view(PETSc.ScalarType))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From one value for each of a Vec's entries, to one for each of an array's."""
        return np.repeat(values, self.reals_per_entry)

    def fields(self, decomposition: Decomposition) -> Fields:
        names, labels = label_fields(self.template, *decomposition)
        return Fields(names, self.spread(labels))

    def inner_product(
        self, source: PETSc.Mat | PETSc.Vec | None, weights: PETSc.Vec | None = None
    ) -> InnerProduct:
        """The Euclidean product, or that of a Mat or a diagonal, on entries times ``weights``."""
        factors = None
        if weights is not None:
            check_sizes(self.template, "weight vector", weights.getSizes())
            factors = self.spread(weights.array_r)
        if source is None:
            return InnerProduct(self, factors=factors)
        if isinstance(source, PETSc.Vec):
            check_sizes(self.template, "weight vector", source.getSizes())
            return InnerProduct(self, self.spread(source.array_r), factors=factors)
        diagonal, multiply = matrix_action(self.template, source)

        def multiply_arrays(values: np.ndarray) -> np.ndarray:
            return multiply(values.view(PETSc.ScalarType)).view(self.dtype)

        diagonal = None if diagonal is None else self.spread(diagonal)
        return InnerProduct(self, diagonal, multiply_arrays, factors)


def matrix_action(template: PETSc.Vec, matrix: PETSc.Mat) -> tuple[np.ndarray | None, Multiply]:
    """The diagonal of an inner product's matrix, if it gives one, and its product with an array."""
    for sizes in matrix.getSizes():
        check_sizes(template, "matrix", sizes)
    if not matrix.isAssembled():
        raise InnerProductError("the inner product's matrix is not assembled")
    source, image = matrix.createVecs()

    def multiply(values: np.ndarray) -> np.ndarray:
        source.setArray(values)
        matrix.mult(source, image)
        return image.array_r.copy()

    has_diagonal = capi.succeeds(lambda: matrix.getDiagonal(image))
    return image.array_r.copy() if has_diagonal else None, multiply


def check_sizes(template: PETSc.Vec, what: str, sizes: tuple[int, int]) -> None:
    local, total = template.getSizes()
    if _anywhere(template, sizes[1] != total):
        raise InnerProductError(
            f"the inner product's {what} has size {sizes[1]}, but the solution has size {total}"
        )
    if _anywhere(template, sizes[0] != local):
        raise InnerProductError(
            f"the inner product's {what} has other local sizes than the solution"
        )


def label_fields(
    template: PETSc.Vec,
    names: Sequence[str | None] | None = None,
    index_sets: Sequence[PETSc.IS] | None = None,
) -> Fields:
    size = template.getLocalSize()
    if not index_sets and template.getType() == PETSc.Vec.Type.NEST:
        sizes = [vec.getLocalSize() for vec in template.getNestSubVecs()]
        return Fields(["unnamed"] * len(sizes), np.repeat(np.arange(len(sizes)), sizes))
    if not index_sets:
        count = template.getBlockSize()
        return Fields(["unnamed"] * count, np.arange(size) % count)
    labels = np.full(size, -1)
    owned = [index_set.getIndices() - template.getOwnershipRange()[0] for index_set in index_sets]
    if _anywhere(template, not np.array_equal(np.sort(np.concatenate(owned)), np.arange(size))):
        raise SetupError("the fields' index sets must hold each of a rank's own entries just once")
    for field, indices in enumerate(owned):
        labels[indices] = field
    return Fields([name or "unnamed" for name in names or [""] * len(owned)], labels)


def _anywhere(template: PETSc.Vec, flag: Any) -> bool:
    return any(template.getComm().tompi4py().allgather(bool(flag)))
