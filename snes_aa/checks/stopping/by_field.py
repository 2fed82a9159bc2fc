"""Whether every field has the accuracy on its own scale."""

import math
from collections.abc import Callable

import numpy as np

from ...core.point import Point
from ...core.solve import Solve
from ...core.space import ROUNDINGS
from .probes import Probes

# These are by judgement, and are held to exact solutions by tests/petsc/test_fields.py.
# The whole norm speaks for fields whose sizes are within this factor.
ALIKE = 100.0
# Beyond this ratio of sizes, the iteration cannot see a small field unless it is weighed.
HIDDEN = 1e3
# A field's own secant counts for no more than this, since it may be of rounding alone.
MOST_SECANT = 1e4
# A field whose error is above this share of its size cannot be told from zero.
UNRESOLVED = 0.1
# Such a field passes once the backward error is this share of the error allowed.
ZERO = 1e-4
# A field on its way to zero has no scale of its own, and takes this share of its guess's.
OF_GUESS = 1e-6


class ByField:
    """For one solve. The arguments are those of its `StoppingCriterion`.

    Attributes
    ----------
    complaint
        Words on the field that failed the last test.
    has_balanced
        Whether the last test has had the fields weighed.
    """

    def __init__(
        self,
        solve: Solve,
        probes: Probes,
        balance: Callable[[np.ndarray], bool],
        resolution: float,
        is_step: bool,
    ) -> None:
        self._fields, self._product, self._space = solve.fields, solve.product, solve.space
        self._probes, self._balance = probes, balance
        self._rounding, self._is_step = ROUNDINGS * resolution, is_step
        self._first_sizes = self._fields.norms(self._space, solve.guess)[0]
        self._first_residuals = np.zeros(len(self._first_sizes))
        self.complaint, self.has_balanced = "", False

    def begin(self, point: Point) -> None:
        """Take note of F at the first iterate."""
        self._first_residuals = self._fields.norms(self._space, self._probes.function(point))[0]

    def passes_by_function(self, point: Point, share: float, error: float) -> bool:
        """From F alone, which spares a solve: the fields are of like size, the ``error`` of the
        whole is small enough for each, and F has fallen in each."""
        fields, space = self._fields, self._space
        sizes = fields.norms(space, point.x, weights=self._product.weights)[0]
        if not (self._probes.has_function and sizes.max() <= ALIKE * sizes.min()):
            return False
        residuals = fields.norms(space, self._probes.function(point))[0]
        return error <= share * sizes.min() and (residuals <= share * self._first_residuals).all()

    def longest(self, point: Point) -> float:
        """The greatest share of a field that its w is."""
        sizes, lengths = self._fields.norms(self._space, point.x, point.w)
        return float(np.where(lengths > 0, lengths / sizes, 0).max())

    def passes(
        self, point: Point, origin: Point | None, share: float, secant: float, is_at_floor: bool
    ) -> bool:
        """``secant`` is the error over ‖w‖ in the whole norm. The step began at ``origin``."""
        self.complaint, self.has_balanced = "", False
        errors, sizes, scales = self._errors(point, origin, secant)
        fails, may_hide = ~(errors <= share * scales), self._probes.may_hide_fields()
        if not (fails.any() or may_hide):
            return True

        backward = self._backward_errors(point, share, errors, sizes)
        if backward.max() <= self._rounding:
            return True
        is_unexplained = backward > share
        # Such a field is zero but for noise, or is free up to a constant.
        is_noise = (errors > UNRESOLVED * sizes) & ~is_unexplained
        if backward.max() <= ZERO * share or is_at_floor:
            fails &= ~is_noise
        if may_hide:
            fails |= is_unexplained & (sizes > 0)
        fails &= ~self._are_zero(point, fails, sizes, share)
        if fails.any():
            worst = int(np.argmax(np.where(fails, errors / sizes, -1)))
            self._complain(worst, "an estimated relative error", errors[worst] / sizes[worst])
            self._weigh_hidden(errors, sizes, fails & ~is_noise)
        return not fails.any()

    def passes_without_w(self, point: Point, share: float) -> bool:
        """By the backward error alone."""
        self.complaint, self.has_balanced = "", False
        sizes = self._fields.norms(self._space, point.x)[0]
        backward = self._probes.backward_errors(point, share)
        fails = (backward > share) & ~self._are_zero(point, backward > share, sizes, share)
        if fails.any():
            worst = int(np.argmax(backward * fails))
            self._complain(worst, "a backward error", backward[worst])
        return not fails.any()

    def _complain(self, field: int, measure: str, value: float) -> None:
        title = self._fields.title(field) if len(self._fields.names) > 1 else "x"
        self.complaint = f"{title} has {measure} of {value:.1e}"

    def _are_zero(
        self, point: Point, fails: np.ndarray, sizes: np.ndarray, share: float
    ) -> np.ndarray:
        """The tiny fields that did not begin so, and whose own equations zero solves."""
        has_not_grown = (self._first_sizes == 0) | (HIDDEN * sizes < self._first_sizes)
        largest = max(sizes.max(), self._first_sizes.max())
        suspects = fails & has_not_grown & (sizes <= share * largest)
        if not (suspects.any() and self._probes.can_probe):
            return np.zeros_like(fails)
        function = self._probes.function(point)
        change = self._probes.change(point, point.x * ~suspects[self._fields.labels])
        before, after = self._fields.norms(self._space, function, function + change)
        return suspects & (HIDDEN * after <= before)

    def _errors(
        self, point: Point, origin: Point | None, secant: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each field's estimated error, its size, and the scale on which that error is judged."""
        fields, space = self._fields, self._space
        sizes, errors = fields.norms(space, point.x, point.w, weights=self._product.weights)
        own = np.zeros(len(sizes))
        if origin:
            steps, changes = fields.norms(space, point.x - origin.x, point.w - origin.w)
            own = np.where(steps > 0, steps / changes, 0)
        errors *= np.maximum(np.minimum(own, MOST_SECANT) if self._is_step else own, secant)
        unweighted = fields.norms(space, point.x)[0]
        earlier = np.maximum(self._first_sizes, self._probes.sizes_passed)
        of_guess = earlier * np.where(unweighted > 0, sizes / unweighted, 1)
        return errors, sizes, np.maximum(sizes, OF_GUESS * of_guess)

    def _backward_errors(
        self, point: Point, share: float, errors: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        if self._probes.can_probe:
            return self._probes.backward_errors(point, share)
        # For all we know, any field feels the rounding of the largest.
        slack = np.where(errors > UNRESOLVED * sizes, HIDDEN, 1)
        is_rounding = errors <= slack * self._rounding * sizes.max()
        return np.where(is_rounding | (errors <= share * sizes), 0, math.inf)

    def _weigh_hidden(self, errors: np.ndarray, sizes: np.ndarray, fails: np.ndarray) -> None:
        """Weighing a field that is only noise would drown all others."""
        is_real = fails | ~(errors > UNRESOLVED * sizes)
        wanted = np.where(is_real, np.maximum(sizes, np.minimum(errors, sizes.max())), 0)
        if (fails & (HIDDEN * wanted < wanted.max())).any():
            self.has_balanced = self._balance(wanted)
