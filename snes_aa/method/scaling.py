"""The fields of a problem: choosing those that the inner product sees, and weighing them."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import SetupError
from ..options import Settings
from .history import Point
from .inner_product import InnerProduct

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


class Scaling:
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
        self._set_sizes(sizes)
        return True

    def _set_sizes(self, sizes: np.ndarray) -> None:
        """Weigh each field by 1 / size. One that is still zero goes with the largest."""
        self.sizes = sizes
        scales = self.chosen / np.where(sizes > 0, sizes, sizes.max() or 1.0)
        self.product.rescale(scales[self.labels].astype(np.finfo(self.product.space.dtype).dtype))
