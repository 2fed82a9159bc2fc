"""Extra evaluations near an iterate, for the cases that the iteration leaves in doubt."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.events import Kind
from ...core.point import Point
from ...core.protocols import Map, Problem
from ...core.scale import scale
from ...core.solve import Solve
from ..differences import Differences
from . import by_entry, witness
from .table import SLACK

# These are by judgement. A probe for noise is SHORT or LONGER times w, and no less than a few
# roundings of x. Only noise can make w change by ROUGH times itself over so little.
SHORT, LONGER, FEW_ROUNDINGS, ROUGH = 1e-6, 1e-2, 4, 5e-2
# A kept operator gives a user's test its first norm only if its misfit is below this.
MISS = 0.5


class Probes:
    """For a map, whose w serves as F. ``residual_at`` gives it at any x, and NaN where the map
    fails. Without that, nothing is probed."""

    has_function = False

    def __init__(
        self, solve: Solve, residual_at: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        self._solve, self._space, self._product = solve, solve.space, solve.product
        self._residual_at, self.can_probe = residual_at, residual_at is not None
        self._of_map = by_entry.OfMap(solve)
        # Each field's greatest size on a march or a path, before the iterates.
        self.sizes_passed: np.ndarray = np.zeros(len(solve.fields.names))

    def note_side_step(self, x: np.ndarray) -> None:
        """A field that has come to rest on the way, as a velocity does, keeps some of its scale."""
        (sizes,) = self._solve.fields.norms(self._space, x)
        self.sizes_passed = np.maximum(self.sizes_passed, sizes)

    def residual_at(self, x: np.ndarray) -> np.ndarray:
        assert self._residual_at
        return self._residual_at(x)

    def function(self, point: Point) -> np.ndarray:
        return point.w

    def change(self, point: Point, x: np.ndarray) -> np.ndarray:
        """F(x) − F(point.x)."""
        return self.residual_at(x) - point.w

    def backward_error(
        self, point: Point, size: float, error: float, along_w: bool = False
    ) -> float:
        """The change of x that would explain all of F, as a probe of length ``error`` finds it.

        ``size`` is ‖x‖. The probe is in a random direction, unless it is ``along_w``.
        """
        change = self.change(point, self._perturbed(point, size, error, along_w))
        if self.has_function:
            residual, response = point.function_norm, self._space.norm(change)
        else:
            residual, response = point.norm, self._product.norms(change)[0]
        return float(_backward(error, residual, response))

    def backward_errors(self, point: Point, share: float) -> np.ndarray:
        """The same for the rows of each field, relative to x and by a probe of this share of it.

        A row may hold only entries that are zero but for noise. So where a relative probe does not
        explain F, one on the scale of each field is tried too.
        """
        fields, space, function = self._solve.fields, self._space, self.function(point)
        change = self.change(point, point.x * (1 + share * self._signs()))
        errors = _backward(share, *fields.norms(space, function, change))
        if not (self.has_function and errors.max() > share):
            return errors
        is_seen = (fields.norms(space, point.x)[0] > 0)[fields.labels]
        passed = self.sizes_passed[fields.labels] / sum(space.sizes) ** 0.5
        scales = np.maximum(scale(space, fields, point.x), SHORT * passed)
        step = self._solve.free(share * is_seen * scales * self._signs())
        change = self.change(point, point.x + step)
        return np.minimum(errors, _backward(share, *fields.norms(space, function, change)))

    def is_noise(self, point: Point) -> bool:
        """Whether a second call at the same x changes F by a good part of itself."""
        return not self._space.norm(self.change(point, point.x)) < ROUGH * point.function_norm

    def feels_scale(self, point: Point, share: float) -> bool:
        """Whether this share more of the same x changes F by far more than there is left of it."""
        change = self.change(point, (1 + share) * point.x)
        return not self._space.norm(change) < 2 * SLACK * point.function_norm

    def finds_noise(self, point: Point, size: float, least_secant: float, is_small: bool) -> bool:
        """Whether a very short step changes w by a good part of itself, or g(x) not at all.

        A w that stays exactly as it is may lie on a plateau, so that counts only if ``is_small``.
        """
        if not self.can_probe:
            return False
        least = FEW_ROUNDINGS * self._space.epsilon * size / point.norm
        for share in (max(SHORT * least_secant, least), max(LONGER * least_secant, least)):
            x = point.x + share * point.w
            step, change = x - point.x, self.residual_at(x) - point.w
            of_x, of_w, of_g = self._product.norms(step, change, step + change)
            if of_w or not is_small:
                # Newton's map is flat by design, so that sign holds only for a bare g.
                is_flat = of_g < SHORT * of_x and not self.has_function
                return ROUGH * point.norm <= of_w < math.inf or is_flat
        return True

    def complete(self, point: Point) -> bool:
        """Fill w where only F is known, if that needs no new operator. Says whether it has."""
        return False

    def may_hide_fields(self) -> bool:
        """Whether w comes of an inexact solve, which may have left a small field alone."""
        return False

    def shown_by_steps(self, point: Point) -> witness.Shown:
        """The backward error, as the solve's steps show it with no probe."""
        return witness.Shown()

    def bears_out(self, point: Point, share: float) -> bool:
        """Whether F itself confirms what a lagged operator has said of the error."""
        return True

    def doubt_of_entries(self, point: Point, share: float) -> str:
        """Words on entries, too small for any norm to see, that may be off by this share."""
        return self._of_map.doubt(point, share, self.residual_at) if self.can_probe else ""

    def forgets_old_operator(self) -> bool:
        """Give up an operator that was not built at the last iterate, and say if there was one."""
        return False

    def _signs(self) -> np.ndarray:
        return np.sign(self._space.random(1)[0].real)

    def _perturbed(self, point: Point, size: float, error: float, along_w: bool) -> np.ndarray:
        if along_w and (length := self._product.norms(point.w)[0]):
            return point.x + error / length * point.w
        if error < size / 10:
            # A relative change keeps each entry's sign and units.
            return point.x * (1 + error / size * self._signs())
        signs = self._signs() * ((point.x != 0) | (size == 0))
        return point.x + error / (self._product.norms(signs)[0] or 1) * signs


def _backward(
    error: float, residual: np.ndarray | float, response: np.ndarray | float
) -> np.ndarray:
    """An ``error`` in x has changed F by ``response``. Which would change it by ``residual``?"""
    explained = np.where(residual > 0, error * np.divide(residual, SLACK * response), 0)
    return np.where(np.isfinite(response) & ~np.isnan(explained), explained, math.inf)


class ProblemProbes(Probes):
    """For a host that has a `Problem`.

    Attributes
    ----------
    map
        That of the method under way.
    """

    def __init__(self, solve: Solve, problem: Problem) -> None:
        super().__init__(solve)
        self._problem = problem
        self.has_function, self.can_probe = not problem.is_map, True
        self.map: Map = problem.map
        self._differences = Differences(solve, problem.function_at)
        # The operators that had been built at the last two iterates.
        self._built, self._has_forgotten = (0, 0), False
        # The first iterate and the last two, each with its F, and what they have last shown.
        self._iterates: list[tuple[np.ndarray, np.ndarray]] = []
        self._shown: tuple[float, witness.Shown] | None = None
        # The last F that was asked for, which after a probe would have to be found again.
        self._known = solve.iterates.current, math.nan, solve.guess

    def note_iterate(self, point: Point) -> np.ndarray | None:
        """It is held with its F, which is returned if there is one."""
        self._built, self._shown = (self._built[1], self._problem.operators_built), None
        if not self.has_function:
            return None
        function = self.function(point)
        if self._solve.settings.lag == "auto" and not self._solve.box:
            self._iterates[1:] = self._iterates[1:][-1:]
            self._iterates.append((point.x.copy(), function))
        return function

    def shown_by_steps(self, point: Point) -> witness.Shown:
        if self._shown and self._shown[0] == point.function_norm:
            return self._shown[1]
        operator, earlier = self._problem.operator_in_use(), self._iterates[:1]
        if not (earlier and operator) or (rows := operator.row_sizes()) is None:
            return witness.Shown()
        is_last = point is self._solve.iterates.current
        earlier += self._iterates[1 : -1 if is_last else None][-1:]
        scales, here = self._differences.scale(point.x), (point.x, self.function(point))
        shown = witness.errors_by_steps(self._space, scales, rows, here, earlier)
        self._shown = point.function_norm, shown
        return shown

    def sample(self, x: np.ndarray) -> Point:
        """The map at a point that is no iterate. Its w is NaN if that fails."""
        point = Point(self._solve.within_bounds(x), self._space.empty())
        failure = 1
        with self._problem.guard():
            failure = self._problem.function(point) or self.map.correction(point)
        if failure:
            point.w[:] = math.nan
        elif self._solve.box:
            self._solve.box.project(point)
        return point

    def residual_at(self, x: np.ndarray) -> np.ndarray:
        return self.sample(x).w

    def function(self, point: Point) -> np.ndarray:
        if not self.has_function:
            return point.w
        if self._known[0] is not point or self._known[1] != point.function_norm:
            self._known = point, point.function_norm, self._problem.residual(point)
        return self._known[2]

    def _whole_function(self, point: Point) -> np.ndarray:
        return self._problem.residual(point, True) if self._solve.box else self.function(point)

    def change(self, point: Point, x: np.ndarray) -> np.ndarray:
        if not self.has_function:
            return super().change(point, x)
        before = self._whole_function(point)
        return self._problem.function_at(self._solve.within_bounds(x)) - before

    def complete(self, point: Point) -> bool:
        if not self.has_function:
            self._problem.hold(point)
            return not self.map.correction(point)
        operator = self._problem.operator_in_use()
        if not (operator and operator.is_built):
            return False
        failure, rtol = 1, ROUGH * (self._solve.settings.lag == "auto")
        with self._problem.guard():
            failure = operator.correction(point, rtol=rtol).failure
        if failure:
            return False
        if self._solve.box:
            self._solve.box.project(point)
        return True

    def may_hide_fields(self) -> bool:
        operator = self._problem.operator_in_use()
        return self.has_function and not (operator and operator.is_direct)

    def bears_out(self, point: Point, share: float) -> bool:
        operator, (before, by_last_iterate) = self._problem.operator_in_use(), self._built
        if not operator or by_last_iterate > before or operator.is_unassembled:
            return True
        if self._problem.operators_built > by_last_iterate:
            # The old operator is gone, and the new one has yet to be heard.
            return False
        if self.shown_by_steps(point).error <= share:
            return True
        if operator.is_built:
            functions = self.function(point), self._whole_function(point)
            if witness.bears_out(
                self._space, self._differences, operator.apply, point.x, *functions
            ):
                return True
        self._solve.journal.note(Kind.OPERATOR_BELIED)
        operator.forget()
        return False

    def doubt_of_entries(self, point: Point, share: float) -> str:
        operator, solve = self._problem.operator_in_use(), self._solve
        if not self.has_function:
            self.complete(point)
            return super().doubt_of_entries(point, share)
        if solve.settings.operator != "auto" or not (operator and operator.is_direct):
            return ""
        if not operator.is_built:
            return ""
        change_at = partial(self.change, point)
        return by_entry.doubt(solve, operator, point.x, self.function(point), share, change_at)

    @property
    def is_current(self) -> bool:
        """Whether the operator was built for the last iterate."""
        return self._built[1] > self._built[0]

    def forgets_old_operator(self) -> bool:
        """Once: if a new one meets the same floor, so would any."""
        operator, built = self._problem.operator_in_use(), self._problem.operators_built
        if not operator or self.is_current or (built and self._has_forgotten):
            return False
        operator.forget()
        self._has_forgotten = True
        return True

    def check_kept_operator(self, point: Point) -> None:
        """Forget one whose w would mislead a test that compares later norms with the first."""
        operator = self._problem.operator_in_use()
        if not (operator and operator.is_built and point.function_norm):
            return
        has_w = self.complete(point) and self._space.norm(point.w)
        if not (has_w and self._differences.misfit(operator.apply, point.x, point.w).max() < MISS):
            operator.forget()
