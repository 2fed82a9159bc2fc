"""Whether every field has the accuracy on its own scale. docs/stopping.md states the rules."""

import math
from collections.abc import Callable

import numpy as np

from ..core.fields import Fields
from ..core.point import Point
from ..core.space import ROUNDINGS
from .probes import SLACK, Probes

# All of these are by judgement, and are held to exact solutions by tests/petsc/test_fields.py.
# The whole norm speaks for fields whose sizes are within this factor.
ALIKE = 100.0
# Beyond this ratio of sizes, the iteration cannot see a small field unless it is weighed.
HIDDEN = 1e3
# A field's own secant counts for no more than this, since it may be of rounding alone.
MOST_SECANT = 1e4
# A field whose error is above this share of its size cannot be told from zero.
UNRESOLVED = 0.1
# Such a field passes once the error left is this share of the error allowed.
ZERO = 1e-4


class FieldTest:
    """For one solve from ``guess``. ``balance`` is given the fields' sizes if they need weighing.

    ``is_step`` says whether w has the units of x.

    Attributes
    ----------
    complaint
        Words on the field that failed the last test.
    has_balanced
        Whether the last test has had the fields weighed.
    """

    def __init__(
        self,
        fields: Fields,
        probes: Probes,
        guess: np.ndarray,
        balance: Callable[[np.ndarray], bool],
        resolution: float,
        is_step: bool,
    ) -> None:
        self._fields, self._probes, self._balance = fields, probes, balance
        self._product, self._space = probes.product, probes.product.space
        self._rounding, self._is_step = ROUNDINGS * resolution, is_step
        self._first_sizes = fields.norms(self._space, guess)[0]
        self.complaint, self.has_balanced = "", False
        self._first_residuals = np.zeros(len(fields.names))

    def begin(self, guess: Point) -> None:
        """Take note of F there."""
        self._first_residuals = self._fields.norms(self._space, self._probes.function(guess))[0]

    def passes_unseen(self, point: Point, share: float, error: float) -> bool:
        """From F alone, which spares a solve: the fields are of like size, the ``error`` of the
        whole is small enough for each, and F has fallen in each."""
        fields, space = self._fields, self._space
        sizes = fields.norms(space, point.x, weights=self._product.weights)[0]
        if not (self._probes.has_function and sizes.max() <= ALIKE * sizes.min()):
            return False
        residuals = fields.norms(space, self._probes.function(point))[0]
        return error <= share * sizes.min() and (residuals <= share * self._first_residuals).all()

    @np.errstate(all="ignore")
    def passes(
        self,
        point: Point,
        origin: Point | None,
        share: float,
        secant: float,
        is_at_floor: bool = False,
        may_probe: bool = True,
    ) -> bool:
        """``secant`` is the error over ‖w‖ in the whole norm. The step began at ``origin``."""
        fields, space, weights = self._fields, self._space, self._product.weights
        sizes, errors = fields.norms(space, point.x, point.w, weights=weights)
        errors *= self._secants(point, origin, secant)
        raw_sizes = fields.norms(space, point.x)[0]
        # A field on its way to zero has no scale of its own but that of the guess.
        floors = ZERO**1.5 * self._first_sizes * np.where(raw_sizes > 0, sizes / raw_sizes, 1)
        fails = ~(errors <= share * np.maximum(sizes, floors))
        self.complaint, self.has_balanced = "", False
        if not (fails.any() or (may_probe and self._probes.may_hide_fields())):
            return True

        backward = self._backward_errors(point, share, errors, sizes, may_probe)
        if backward.max() <= self._rounding:
            return True
        is_unresolved = errors > UNRESOLVED * sizes
        is_unexplained = backward > share
        if backward.max() <= ZERO * share or is_at_floor:
            fails &= ~is_unresolved | is_unexplained
        if may_probe and self._probes.may_hide_fields():
            fails |= is_unexplained & (sizes > 0)
        if not fails.any():
            return True
        worst = int(np.argmax(np.where(fails, errors / sizes, -1)))
        ratio = errors[worst] / sizes[worst]
        self.complaint = f"{fields.title(worst)} has an estimated relative error of {ratio:.1e}"
        # Weighing a field that is only noise would drown all others.
        is_real = (fails & (~is_unresolved | is_unexplained)) | ~is_unresolved
        wanted = np.where(is_real, np.maximum(sizes, np.minimum(errors, sizes.max())), 0)
        if may_probe and (fails & is_real & (HIDDEN * wanted < wanted.max())).any():
            self.has_balanced = self._balance(wanted)
        return False

    def _secants(self, point: Point, origin: Point | None, whole: float) -> np.ndarray | float:
        """‖e‖ / ‖f‖ of the last step, field by field."""
        if origin is None:
            return whole
        steps, changes = self._fields.norms(self._space, point.x - origin.x, point.w - origin.w)
        own = np.where(steps > 0, steps / changes, 0)
        return np.maximum(np.minimum(own, MOST_SECANT) if self._is_step else own, whole)

    def _backward_errors(
        self, point: Point, share: float, errors: np.ndarray, sizes: np.ndarray, may_probe: bool
    ) -> np.ndarray:
        """For each field, the relative error in x that could cause all of F in its rows."""
        probes = self._probes
        change = probes.change(point, probes.jiggled(point, share)) if may_probe else None
        if change is None:
            # For all we know, any field feels the rounding of the largest.
            slack = np.where(errors > UNRESOLVED * sizes, HIDDEN, 1)
            is_rounding = errors <= slack * self._rounding * sizes.max()
            return np.where(is_rounding | (errors <= share * sizes), 0, math.inf)
        residuals, changes = self._fields.norms(self._space, probes.function(point), change)
        backward = np.where(residuals > 0, share * residuals / (SLACK * changes), 0)
        return np.where(np.isfinite(changes), backward, math.inf)
