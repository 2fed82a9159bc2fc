"""Evaluating F and the map at the method's points, with the SNES's vectors kept in step."""

import math
import weakref
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from petsc4py import PETSc

from ..method.history import Point
from ..method.probes import Probes
from ..reasons import Reason
from . import capi, events, maps
from .domain import Domain
from .members import Members
from .workspace import Workspace


class Evaluator:
    """Holds one point at a time in the solution vector ``x``, and F there in the function vector.

    Attributes
    ----------
    held
        That point, or None if x holds some other.
    evaluations
        Those of the map.
    """

    def __init__(
        self, snes: PETSc.SNES, x: PETSc.Vec, map_name: str, work: Workspace, members: Members
    ) -> None:
        self.snes, self.x, self.members = snes, x, members
        self.space, self.product, self._fixed = work.space, work.product, work.fixed
        self._box, self._domain = work.accelerator.box, Domain(work.settings.domain_errors)
        self.map = maps.MAPS[map_name](snes, work.space, members, self._box, self._domain)
        self.held: Point | None = None
        self.evaluations = 0
        self._has_function = False
        self._needs_function_norm = not self.map.is_function or work.settings.norm == "function"
        self._step: tuple[Point, Point] | None = None
        self._accepted_function = np.zeros(0)

    def probes(self) -> Probes:
        function_change = None if self.map.is_function else self._function_change
        return Probes(self.product, lambda x: self.sample(x).w, function_change)

    def step_to(self, point: Point, origin: Point) -> None:
        """Hold the end of a new step."""
        self.forget()
        self.place(point)
        self._step = origin, point

    def show_step(self) -> None:
        """Leave in the update vector what the last step subtracted. It costs a pass, so it is done
        only for someone who may look."""
        if self._step:
            origin, point = self._step
            np.subtract(origin.x, point.x, self.space.writable(self.snes.getSolutionUpdate()))
            self._step = None

    def place(self, point: Point) -> None:
        """Hold ``point``, and leave the function vector as it is."""
        if point is not self.held:
            self.space.write(self.x, point.x)
            self.held, self._has_function = point, False

    def return_to(self, point: Point) -> None:
        """Hold a point that has been evaluated before, with its F."""
        self.place(point)
        if self._has_function:
            return
        if self.map.is_function and math.isfinite(point.norm) and not self._box:
            self.space.write(self.map.function, -point.w)
        else:
            self._call_function()
        self._has_function = True

    def forget(self) -> None:
        """Note that someone else has used the vectors."""
        self.held = None

    def compute_function(self, is_given: bool = False) -> int:
        """Find F at the point held, unless an outer solver has. Returns 0, or why that failed."""
        if not is_given:
            self._call_function()
        self._has_function = True
        return self._measure_function()

    def call_update_hook(self, iteration: int) -> int:
        """The hook may move the point held, or change its F."""
        assert self.held is not None
        space, state = self.space, self.map.function.stateGet()
        self.show_step()
        self.members.call_update_hook(self.snes, iteration)
        has_moved = not np.array_equal(space.view(self.x), self.held.x)
        flags = space.sum(np.array([has_moved, self.map.function.stateGet() != state], float))
        if flags[0]:
            self.held.x[:] = space.view(self.x)
        return self.compute_function(is_given=bool(flags[1])) if flags.any() else 0

    def compute_residual(self) -> int:
        """Fill w of the point held, from its F. Returns 0, or why that failed."""
        point = self.held
        assert point is not None
        if not self.map.is_function:
            if point.function_norm == 0:
                point.w[:] = 0
                return 0
            self.evaluations += 1
            # Eisenstat and Walker's rule reads this.
            self.snes.setFunctionNorm(point.function_norm)
            with events.MAP:
                failure = self.map.evaluate(self.x, point.w)
        else:
            failure = self.map.evaluate(self.x, point.w)
        if self._fixed is not None:
            # An inexact linear solve moves Dirichlet values, and F would never bring them back.
            point.w[self._fixed] = 0
        return failure

    def evaluate(self, point: Point) -> int:
        self.forget()
        self.place(point)
        return self.compute_function() or self.compute_residual()

    def sample(self, x: np.ndarray) -> Point:
        """The map at a point that is no iterate. Its w is NaN if that fails."""
        point = Point(self._within_bounds(x), self.space.empty())
        if self.evaluate(point):
            point.w[:] = math.nan
        elif self._box:
            self._box.project(point)
        return point

    def why_not_finite(self) -> int:
        left_domain = self.space.any(self.members.function_domain_error.value)
        return Reason.DIVERGED_FUNCTION_DOMAIN if left_domain else Reason.DIVERGED_FUNCTION_NANORINF

    def accept(self) -> None:
        """Note that the point held is the new iterate."""
        if not self.map.is_function:
            self._accepted_function = self.map.free_function(self.x).copy()

    def function_fall(self) -> float | None:
        """F at the point held over F at the iterate, with each row in the units of x.

        A row of small scale may hold a large error. None if the scales are unknown.
        """
        scales = self.map.row_scales() if len(self._accepted_function) == self.space.size else None
        if self.space.any(scales is None):
            return None
        assert scales is not None
        weights = 1.0 if self.product.weights is None else np.sqrt(self.product.weights)
        factors = np.divide(weights, scales, out=np.zeros(len(scales)), where=scales > 0)
        pair = self.map.free_function(self.x), self._accepted_function
        new, old = self.space.sum(np.array([np.linalg.norm(factors * f) ** 2 for f in pair]))
        return math.sqrt(new / old) if 0 < old < math.inf else None

    def _call_function(self) -> None:
        snes, function = self.snes, self.map.function
        self.evaluations += self.map.is_function
        with events.MAP if self.map.is_function else nullcontext():
            if self._domain.is_left_by(lambda: snes.computeFunction(self.x, function), self.x):
                # As SNESSetFunctionDomainError: the next norm tells the other ranks.
                self.members.function_domain_error.value = True
                function.array_w[:] = math.inf

    def _measure_function(self) -> int:
        assert self.held is not None
        if not self._needs_function_norm:
            self.held.function_norm = math.nan
            return 0
        if self._box:
            norm = math.sqrt(self.space.total(np.linalg.norm(self.map.free_function(self.x)) ** 2))
        else:
            norm = self.map.function.norm()
        self.held.function_norm = norm
        return 0 if math.isfinite(norm) else self.why_not_finite()

    def _function_change(self, point: Point, x: np.ndarray) -> float:
        self.return_to(point)
        before = self.map.function.copy()
        self.place(Point(self._within_bounds(x), x))
        self._call_function()
        before.axpy(-1, self.map.function)
        return before.norm()

    def _within_bounds(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, *self._box) if self._box else x


def objective_of(snes: PETSc.SNES, work: Workspace) -> Callable[[np.ndarray], float] | None:
    """The function given to SNESSetObjective, on arrays. It is NaN outside its domain."""
    if not capi.has_objective(snes):
        return None
    # The workspace outlives the solve, and must not keep the SNES alive.
    owner, space, domain = weakref.ref(snes), work.space, Domain(work.settings.domain_errors)

    def evaluate(x: np.ndarray) -> float:
        values, vec = [], space.template
        space.write(vec, x)
        has_raised = domain.is_left_by(lambda: values.append(owner().computeObjective(vec)), vec)  # type: ignore[union-attr]
        return space.total(math.nan if has_raised else values[0] * (space.comm.rank == 0))

    return evaluate
