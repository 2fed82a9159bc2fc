"""A loop's first iterate in each solve, from the solutions before it."""

import numpy as np

from ..core.bounds import Box
from ..core.fields import Fields
from ..core.inner_product import InnerProduct
from ..errors import SetupError
from ..methods.anderson.limiter import MARGIN
from ..methods.predictor import Predictor, is_belied

# An entry below this share of its field's largest has no sign that counts. By judgement.
SIGNLESS = 1e-6


class Forecast:
    """``last`` is the latest solution, and ``aim`` the prediction, for as long as that stands."""

    def __init__(self, predictor: Predictor, product: InnerProduct, fields: Fields) -> None:
        self._predictor, self._product, self._fields = predictor, product, fields
        self.last: np.ndarray | None = None
        self.aim: np.ndarray | None = None
        # Whether each field has had positive entries, and negative ones.
        self._has_signs = np.zeros((2, len(fields.names)), bool)

    def follow(self, reached: np.ndarray | None, accepted: np.ndarray | None) -> None:
        """Take in a solution: that which the user has ``accepted``, or else the one ``reached``.

        If they are back at the last one, and the solve was not, they have rejected its step.
        """
        space = self._product.space
        if (solution := reached if accepted is None else accepted) is None:
            return
        if space.any(not np.isfinite(solution).all()):
            raise SetupError("x holds NaN or Inf, and so is no solution to predict from")
        is_back = self.last is not None and not space.any((solution != self.last).any())
        if is_back and (reached is None or space.any((reached != solution).any())):
            return
        self._predictor.learn(solution)
        parts = (np.maximum(sign * solution.real, 0) for sign in (1, -1))
        extremes = self._fields.largest_of(space, *parts)
        self._has_signs |= extremes > SIGNLESS * extremes.max(0)
        self.last = solution

    def predict(self, duration: float, box: Box | None) -> np.ndarray:
        """A field that has kept one sign goes on doing so: beyond zero may lie another root."""
        assert self.last is not None
        last, step, self.aim = self.last, self._predictor.step(self.last, None, duration), None
        if step is None:
            return self.last_within(box)
        aim = last + step
        if self._product.space.is_real:
            signs = np.subtract(*self._has_signs, dtype=int)[self._fields.labels]
            aim = np.where(signs * aim < 0, MARGIN * last, aim)
        self.aim = np.clip(aim, *box) if box else aim
        return self.aim

    def last_within(self, box: Box | None) -> np.ndarray:
        assert self.last is not None
        return np.clip(self.last, *box) if box else self.last

    def is_belied_by(self, x: np.ndarray) -> bool:
        """If so, the prediction stands no longer."""
        if self.aim is None or self.last is None:
            return False
        if has_missed := is_belied(self._product, self.last, self.aim, x):
            self.aim = None
        return has_missed
