"""Extra evaluations near an iterate, for the rare cases that the iteration leaves in doubt."""

import math
from collections.abc import Callable

import numpy as np

from ..core.inner_product import InnerProduct
from ..core.point import Point

# A probe's step is SHORT or LONGER times w, and no less than a few roundings of x. Only noise can
# make w change by ROUGH times itself over so little. All of these are by judgement.
SHORT, LONGER, FEW_ROUNDINGS, ROUGH = 1e-6, 1e-2, 4, 5e-2
# A probe may change F by this factor less than the error that it stands for would.
SLACK = 4


class Probes:
    """For a host whose w serves as F. ``residual_at`` gives it at any x, and NaN where the map
    fails. Without that, nothing is probed."""

    has_function = False

    def __init__(
        self, product: InnerProduct, residual_at: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        self.product, self._residual_at = product, residual_at

    def function(self, point: Point) -> np.ndarray:
        return point.w

    def change(self, point: Point, x: np.ndarray) -> np.ndarray | None:
        """F(x) − F(point.x), if it can be had."""
        return self._residual_at(x) - point.w if self._residual_at else None

    def complete(self, point: Point) -> bool:
        """Fill w where only F is known, if that needs no new operator. Says whether it has."""
        return False

    def may_hide_fields(self) -> bool:
        """Whether w comes of an inexact solve, which may have left a small field alone."""
        return False

    def bears_out(self, point: Point) -> bool:
        """Whether F itself confirms what a lagged operator has said of the error."""
        return True

    def jiggled(self, point: Point, share: float) -> np.ndarray:
        """x with a random relative error, which keeps each entry's sign and units."""
        return point.x * (1 + share * np.sign(self.product.space.random(1)[0].real))

    def explains(
        self, point: Point, size: float, error: float, otherwise: bool, along_w: bool = False
    ) -> bool:
        """Whether an error of this length in x, whose norm is ``size``, could cause all of F.

        The error is random unless it is ``along_w``, which also tests the operator that gave w.
        """
        if self._residual_at is None:
            return otherwise
        if along_w and (length := self.product.norms(point.w)[0]):
            x = point.x + error / length * point.w
        elif error < size / 10:
            x = self.jiggled(point, error / size)
        else:
            # A relative change cannot move a zero.
            signs = np.sign(self.product.space.random(1)[0].real) * ((point.x != 0) | (size == 0))
            x = point.x + error / (self.product.norms(signs)[0] or 1) * signs
        change = self.change(point, x)
        assert change is not None
        if self.has_function:
            return point.function_norm <= SLACK * self.product.space.norm(change) < math.inf
        return point.norm <= SLACK * self.product.norms(change)[0] < math.inf

    def feels_scale(self, point: Point, share: float) -> bool:
        """Whether this share more of the same x changes F by far more than there is left of it."""
        change = self.change(point, (1 + share) * point.x) if self.has_function else None
        return (
            change is None or not self.product.space.norm(change) < 2 * SLACK * point.function_norm
        )

    def finds_noise(self, point: Point, size: float, least_secant: float, is_small: bool) -> bool:
        """Whether a very short step changes w by a good part of itself, or g(x) not at all.

        A w that stays exactly as it is may lie on a plateau, so that counts only if ``is_small``.
        """
        if self._residual_at is None:
            return False
        least = FEW_ROUNDINGS * self.product.space.epsilon * size / point.norm
        for share in (max(SHORT * least_secant, least), max(LONGER * least_secant, least)):
            x = point.x + share * point.w
            step, change = x - point.x, self._residual_at(x) - point.w
            of_x, of_w, of_g = self.product.norms(step, change, step + change)
            if of_w or not is_small:
                # Newton's map is flat by design, so that sign holds only for a bare g.
                is_flat = of_g < SHORT * of_x and not self.has_function
                return ROUGH * point.norm <= of_w < math.inf or is_flat
        return True
