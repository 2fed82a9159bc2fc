"""Extra evaluations near an iterate, for the rare cases that the iteration leaves in doubt."""

import math
from collections.abc import Callable

import numpy as np

from .inner_product import InnerProduct
from .point import Point

# A probe's step is SHORT or LONGER times w, and no less than a few roundings of x. Only noise can
# make w change by ROUGH times itself over so little. All of these are by judgement.
SHORT, LONGER, FEW_ROUNDINGS, ROUGH = 1e-6, 1e-2, 4, 5e-2
# A probe may change F by this factor less than the error that it stands for would.
SLACK = 4


class Probes:
    """``residual_at`` gives w at any x, and NaN where the map fails. ``function_change`` gives
    ‖F(x) − F(point.x)‖₂. Without the first nothing is probed; without the second, w serves as F.
    """

    def __init__(
        self,
        product: InnerProduct,
        residual_at: Callable[[np.ndarray], np.ndarray] | None = None,
        function_change: Callable[[Point, np.ndarray], float] | None = None,
    ) -> None:
        self.product = product
        self._residual_at, self._function_change = residual_at, function_change

    def explains(
        self, point: Point, size: float, error: float, otherwise: bool, along_w: bool = False
    ) -> bool:
        """Whether an error of this length in x, whose norm is ``size``, could cause all of F.

        The error is random unless it is ``along_w``, which also tests the operator that gave w.
        """
        if self._residual_at is None:
            return otherwise
        signs = np.sign(self.product.space.random(1)[0].real)
        if along_w and (length := self.product.norms(point.w)[0]):
            x = point.x + error / length * point.w
        elif error < size / 10:
            # A relative change keeps each entry's sign and units, but cannot move a zero.
            x = point.x * (1 + error / size * signs)
        else:
            signs *= (point.x != 0) | (size == 0)
            x = point.x + error / (self.product.norms(signs)[0] or 1) * signs
        if self._function_change:
            return point.function_norm <= SLACK * self._function_change(point, x) < math.inf
        return (
            point.norm <= SLACK * self.product.norms(self._residual_at(x) - point.w)[0] < math.inf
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
                is_flat = of_g < SHORT * of_x and not self._function_change
                return ROUGH * point.norm <= of_w < math.inf or is_flat
        return True
