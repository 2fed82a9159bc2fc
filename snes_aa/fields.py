"""The fields of a problem: choosing those that the inner product sees, and weighing them."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from .errors import SetupError
from .history import Point
from .inner_products import InnerProduct
from .options import Settings
from .space import Space

# A field gets a new weight when its size has changed by this factor.
DRIFT = 100.0
# Below this many roundings of the largest field, a field counts as zero.
ZERO = 50

# The fields' names and index sets, either of which may be unknown.
Decomposition = tuple[Sequence[str | None] | None, Sequence[PETSc.IS] | None]


class Fields:
    """Sets an inner product's scaling D: 0 on fields left out, and 1 or 1 / size on the rest."""

    def __init__(self, space: Space, settings: Settings, decomposition: Decomposition) -> None:
        names, labels = _label(space.template, *decomposition)
        self.labels = np.repeat(labels, space.parts)
        self.chosen = np.full(len(names), not settings.fields)
        for field in settings.fields:
            known = [n for n, name in enumerate(names) if field.lower() in (str(n), name.lower())]
            if not known:
                allowed = ", ".join(f"{n} ({name})" for n, name in enumerate(names))
                raise SetupError(
                    f"{settings.flag('fields')}: there is no field {field}. Allowed: {allowed}"
                )
            self.chosen[known] = True
        self.weighed = settings.field_weights

    def attach(self, product: InnerProduct) -> None:
        self.product = product
        self.first_sizes = np.zeros(len(self.chosen))
        self.set_sizes(self.first_sizes)

    def set_sizes(self, sizes: np.ndarray) -> None:
        """Weigh each field by 1 / size. One that is still zero goes with the largest."""
        self.sizes = sizes
        scales = self.chosen / np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.product.rescale(scales[self.labels].astype(PETSc.RealType))

    @np.errstate(all="ignore")
    def reweigh(self, point: Point) -> bool:
        """Follow the fields' sizes, and say whether the inner product has changed."""
        if not self.weighed:
            return False
        space, diagonal = self.product.space, self.product.diagonal
        squares = np.maximum(abs(point.x), abs(point.x + point.w)) ** 2
        if diagonal is not None:
            squares *= diagonal
        sums = np.bincount(self.labels, squares, len(self.sizes)).astype(float)
        sizes = np.sqrt(space.sum(sums)) * self.chosen
        if not np.isfinite(sizes).all():
            return False
        sizes[sizes < ZERO * space.epsilon * sizes.max()] = 0
        # With that as a floor, a field that tends to zero cannot hold up convergence for ever.
        self.first_sizes = np.where(self.first_sizes > 0, self.first_sizes, sizes)
        sizes = np.maximum(sizes, self.first_sizes)
        if ((sizes <= DRIFT * self.sizes) & (self.sizes <= DRIFT * sizes)).all():
            return False
        self.set_sizes(sizes)
        return True


def _label(
    template: PETSc.Vec, names: Sequence[str | None] | None, index_sets: Sequence[PETSc.IS] | None
) -> tuple[list[str], np.ndarray]:
    """The fields' names, and the field of each entry on this rank."""
    size = template.getLocalSize()
    if not index_sets and template.getType() == PETSc.Vec.Type.NEST:
        sizes = [vec.getLocalSize() for vec in template.getNestSubVecs()]
        return ["unnamed"] * len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    if not index_sets:
        count = template.getBlockSize()
        return ["unnamed"] * count, np.arange(size) % count
    labels = np.full(size, -1)
    owned = [index_set.getIndices() - template.getOwnershipRange()[0] for index_set in index_sets]
    fits = np.array_equal(np.sort(np.concatenate(owned)), np.arange(size))
    if not all(template.getComm().tompi4py().allgather(fits)):
        raise SetupError("the fields' index sets must hold each of a rank's own entries just once")
    for field, indices in enumerate(owned):
        labels[indices] = field
    return [name or "unnamed" for name in names or [""] * len(owned)], labels
