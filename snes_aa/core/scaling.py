"""Choosing the fields that the inner product sees, and weighing fields or entries by size."""

from typing import Any

import numpy as np

from .. import collective
from ..options import Settings
from .fields import Fields
from .inner_product import InnerProduct
from .point import Point

# Both are by judgement.
# A field gets a new weight when its size has changed by this factor.
DRIFT = 100.0
# Below this many roundings of the largest field, a field counts as zero.
ZERO = 50


class FieldScaling:
    """Sets an inner product's scaling D: 0 on fields left out, and 1 or 1 / size on the rest."""

    def __init__(self, product: InnerProduct, fields: Fields, settings: Settings) -> None:
        self.product, self.fields = product, fields
        self.chosen, self.weighed = fields.chosen(settings), settings.field_weights
        self.forget()

    def forget(self) -> None:
        self.first_sizes = np.zeros(len(self.chosen))
        self._set_sizes(self.first_sizes)
        self._wanted: np.ndarray | None = None

    def balance(self, sizes: np.ndarray) -> None:
        """At the next `reweigh`, bring fields of these sizes, in this norm, up to the largest."""
        sizes = np.where(sizes > 0, sizes, sizes.max()) * np.where(self.sizes > 0, self.sizes, 1)
        self._wanted = sizes / sizes.max()

    def state(self) -> list[list[float]]:
        return [self.first_sizes.tolist(), self.sizes.tolist()]

    def restore(self, state: Any) -> None:
        self.first_sizes, sizes = np.array(state)
        self._set_sizes(sizes)

    def arrays(self) -> list[np.ndarray]:
        return []

    def resume(self) -> None:
        pass

    def reweigh(self, point: Point) -> bool:
        """Follow the fields' sizes, and say whether the inner product has changed."""
        if self._wanted is not None:
            self._set_sizes(self._wanted)
            self._wanted = None
            return True
        if not self.weighed:
            return False
        space, diagonal = self.product.space, self.product.diagonal
        larger = np.maximum(abs(point.x), abs(point.x + point.w))
        sizes = self.fields.norms(space, larger, weights=diagonal)[0] * self.chosen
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
        _rescale(self.product, scales[self.fields.labels])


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
        _rescale(self.product, scales)

    def reweigh(self, point: Point) -> bool:
        space, sizes = self.product.space, np.maximum(abs(point.x), abs(point.x + point.w))
        largest = space.largest(sizes)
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
    product: InnerProduct, fields: Fields, settings: Settings
) -> FieldScaling | EntryScaling | None:
    if settings.weights == "auto":
        chosen = fields.chosen(settings)[fields.labels] if settings.fields else 1.0
        return EntryScaling(product, chosen)
    if settings.field_weights and len(fields.names) == 1:
        collective.warn(
            product.space.comm,
            f"{settings.flag('field_weights')} sees only one field, and so balances nothing. Name "
            f"the fields, or weigh each entry with {settings.flag('weights')} auto",
        )
    is_wanted = settings.fields or settings.field_weights
    return FieldScaling(product, fields, settings) if is_wanted else None


def _rescale(product: InnerProduct, scales: np.ndarray) -> None:
    """A weight whose square underflowed would hide its entry, however large that grew."""
    limits = np.finfo(product.space.dtype)
    least = np.sqrt(limits.tiny / limits.eps)
    product.rescale(np.where(scales > 0, np.maximum(scales, least), 0).astype(limits.dtype))


def _has_drifted(sizes: np.ndarray, before: np.ndarray) -> bool:
    return not ((sizes <= DRIFT * before) & (before <= DRIFT * sizes)).all()
