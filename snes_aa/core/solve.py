"""What all parts of one solve share."""

import numpy as np

from ..options import Settings
from .bounds import Box
from .events import Journal
from .fields import Fields
from .inner_product import InnerProduct
from .iterates import Iterates


class Solve:
    """``fixed`` lists the Dirichlet entries that F leaves out.

    Attributes
    ----------
    guess
        A copy of the one given, within the ``box``.
    origin
        Where a method begins afresh: the guess, or a point near it if F is of no use there.
    """

    def __init__(
        self,
        settings: Settings,
        product: InnerProduct,
        fields: Fields,
        guess: np.ndarray,
        box: Box | None = None,
        fixed: np.ndarray | None = None,
    ) -> None:
        self.settings, self.product, self.space = settings, product, product.space
        self.fields, self.box, self.fixed = fields, box, fixed
        self.guess = self.origin = np.clip(guess, *box) if box else guess.copy()
        self.iterates = Iterates(self.space, self.guess, settings.recovery)
        self.journal = Journal()

    def within_bounds(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, *self.box) if self.box else x

    def free(self, vector: np.ndarray) -> np.ndarray:
        """The same array, with zero in the fixed entries."""
        if self.fixed is not None:
            vector[..., self.fixed] = 0
        return vector
