"""Choosing the fields that the inner product sees, and weighing fields or entries by size."""

from typing import Any, NamedTuple

import numpy as np

from .. import collective
from ..errors import SetupError
from ..options import Settings
from .inner_product import InnerProduct
from .point import Point

# Both are by judgement.
# A field gets a new weight when its size has changed by this factor.
DRIFT = 100.0
# Below this many roundings of the largest field, a field counts as zero.
ZERO = 50


class Fields(NamedTuple):
    """The fields' names, and the number of the field of each entry on this rank."""

    names: list[str]
    labels: np.ndarray

    def chosen(self, settings: Settings) -> np.ndarray:
        """Whether the inner product sees each field."""
        chosen = np.full(len(self.names), not settings.fields)
        for field in settings.fields:
            known = [
                n for n, name in enumerate(self.names) if field.lower() in (str(n), name.lower())
            ]
            if not known:
                allowed = ", ".join(f"{n} ({name})" for n, name in enumerate(self.names))
                raise SetupError(
                    f"{settings.flag('fields')}: there is no field {field}. Allowed: {allowed}"
                )
            chosen[known] = True
        return chosen


class FieldScaling:
    """Sets an inner product's scaling D: 0 on fields left out, and 1 or 1 / size on the rest."""

    def __init__(self, product: InnerProduct, fields: Fields, settings: Settings) -> None:
        self.product, self.labels = product, fields.labels
        self.chosen, self.weighed = fields.chosen(settings), settings.field_weights
        self.forget()

    def forget(self) -> None:
        self.first_sizes = np.zeros(len(self.chosen))
        self._set_sizes(self.first_sizes)

    def state(self) -> list[list[float]]:
        return [self.first_sizes.tolist(), self.sizes.tolist()]

    def restore(self, state: Any) -> None:
        self.first_sizes, sizes = np.array(state)
        self._set_sizes(sizes)

    def arrays(self) -> list[np.ndarray]:
        return []

    def resume(self) -> None:
        pass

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
        if not _has_drifted(sizes, self.sizes):
            return False
        self._set_sizes(sizes)
        return True

    def _set_sizes(self, sizes: np.ndarray) -> None:
        """Weigh each field by 1 / size. One that is still zero goes with the largest."""
        self.sizes = sizes
        scales = self.chosen / np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.product.rescale(scales[self.labels].astype(np.finfo(self.product.space.dtype).dtype))


class EntryScaling:
    """As `FieldScaling`, with each entry weighed as if it were a field."""

    def __init__(self, product: InnerProduct, chosen: np.ndarray | float) -> None:
        self.product, self.chosen = product, chosen
        self.forget()

    def forget(self) -> None:
        self.first_sizes, self.sizes = np.zeros((2, self.product.space.size))
        self.largest = 0.0
        self.resume()

    def state(self) -> float:
        return self.largest

    def restore(self, state: Any) -> None:
        self.largest = state

    def arrays(self) -> list[np.ndarray]:
        return [self.first_sizes, self.sizes]

    def resume(self) -> None:
        scales = self.chosen / np.where(self.sizes > 0, self.sizes, self.largest or 1.0)
        self.product.rescale(scales.astype(np.finfo(self.product.space.dtype).dtype))

    @np.errstate(all="ignore")
    def reweigh(self, point: Point) -> bool:
        space, sizes = self.product.space, np.maximum(abs(point.x), abs(point.x + point.w))
        largest = float(np.max(space.comm.allgather(sizes.max(initial=0))))
        if not np.isfinite(largest):
            return False
        sizes[sizes < ZERO * space.epsilon * largest] = 0
        self.first_sizes = np.where(self.first_sizes > 0, self.first_sizes, sizes)
        sizes = np.maximum(sizes, self.first_sizes)
        if not space.any(_has_drifted(sizes, self.sizes)):
            return False
        self.sizes, self.largest = sizes.astype(float), largest
        self.resume()
        return True


def scaling_for(
    product: InnerProduct, fields: Fields | None, settings: Settings
) -> FieldScaling | EntryScaling | None:
    if settings.weights == "auto":
        return EntryScaling(product, fields.chosen(settings)[fields.labels] if fields else 1.0)
    if fields and settings.field_weights and len(fields.names) == 1:
        collective.warn(
            product.space.comm,
            f"{settings.flag('field_weights')} sees only one field, and so balances nothing. Name "
            f"the fields, or weigh each entry with {settings.flag('weights')} auto",
        )
    return FieldScaling(product, fields, settings) if fields else None


def _has_drifted(sizes: np.ndarray, before: np.ndarray) -> bool:
    return not ((sizes <= DRIFT * before) & (before <= DRIFT * sizes)).all()
