"""Evaluating F at the methods' points, with the SNES's vectors kept in step."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..core import traps
from ..core.point import Point
from ..core.solve import Solve
from ..errors import Abort, Setback, is_domain_error, original_error
from ..reasons import Reason
from .compat import capi, log_events
from .domain import Domain
from .tally import Tally
from .vectors import VecSpace


class Evaluator:
    """Holds one point at a time in the solution vector ``x``, and F there in the function vector.

    If ``is_map``, w is just −F.

    Attributes
    ----------
    held
        That point, or None if x holds some other.
    """

    def __init__(self, tally: Tally, space: VecSpace, solve: Solve, is_map: bool) -> None:
        self.tally, self.snes, self.space, settings = tally, tally.snes, space, solve.settings
        self.x: PETSc.Vec = self.snes.getSolution()
        self.box, self.fixed, self.is_map = solve.box, solve.fixed, is_map
        self.domain = Domain(settings.domain_errors)
        self.function_vector: PETSc.Vec = self.snes.getFunction()[0]
        self.held: Point | None = None
        self._has_function = False
        self._needs_function_norm = not is_map or settings.norm == "function"

    def function(self, point: Point, is_given: bool = False) -> int:
        """Hold ``point`` and find F there, unless it ``is_given``. Returns 0, or the failure."""
        self.hold_evaluated(point)
        if not is_given:
            self._call_function(holds_errors=self.tally.may_set_back)
        if (failure := self._measure(point)) and (
            self.tally.may_set_back or self.domain.is_lenient
        ):
            self._vet()
        return failure

    def hold_evaluated(self, point: Point) -> None:
        """Hold ``point``, whose F the caller puts in the function vector."""
        self.space.write(self.x, point.x)
        self.held, self._has_function = point, True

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
        if self.is_map and math.isfinite(point.norm) and not self.box:
            self.space.write(self.function_vector, -point.w)
        else:
            self._call_function()
        self._has_function = True

    def has_function_of(self, point: Point) -> bool:
        return point is self.held and self._has_function

    def forget(self) -> None:
        """Note that someone else has used the vectors."""
        self.held = None

    def free_function(self) -> np.ndarray:
        """F at the point held, with zero wherever it only presses x against a bound."""
        function = self.space.view(self.function_vector)
        if not self.box:
            return function
        is_active = self.box.is_active(self.space.view(self.x), function)
        return np.where(is_active, 0 * function, function)

    def function_at(self, x: np.ndarray) -> np.ndarray:
        self.place(Point(x, x))
        with self._leniently():
            self._call_function()
            self._vet()
        self.held = None
        return self.space.view(self.function_vector).copy()

    def why_not_finite(self) -> int:
        left_domain = self.space.any(self.tally.members.function_domain_error.value)
        return Reason.DIVERGED_FUNCTION_DOMAIN if left_domain else Reason.DIVERGED_FUNCTION_NANORINF

    @contextmanager
    def guard(self) -> Iterator[None]:
        """For optional work. The callbacks' errors count as NaN there, and any other ends it."""
        locks, tally = capi.read_locks(self.x), self.tally
        may_set_back, tally.may_set_back = tally.may_set_back, False
        try:
            with self._leniently():
                yield
        except Exception as error:
            if not is_domain_error(error, (Exception,)):
                raise
            capi.unlock(self.x, keep=locks)
            for vec in (self.function_vector, self.space.scratch("rhs")):
                capi.unlock(vec)
            self.held = None
        finally:
            tally.may_set_back = may_set_back

    @contextmanager
    def _leniently(self) -> Iterator[None]:
        was, self.domain.is_lenient = self.domain.is_lenient, True
        try:
            with traps.off(), capi.errors_unprinted():
                yield
        finally:
            self.domain.is_lenient = was

    def _call_function(self, holds_errors: bool = False) -> None:
        function = self.function_vector
        self.tally.evaluations += self.is_map
        with log_events.MAP if self.is_map else nullcontext():
            call = partial(self.snes.computeFunction, self.x, function)
            if self.domain.is_left_by(call, self.x, holds_errors):
                # As SNESSetFunctionDomainError: the next norm tells the other ranks.
                self.tally.members.function_domain_error.value = True
                function.array_w[:] = math.inf

    def _vet(self) -> None:
        """If F has raised, and does not again at the same x, the user means to end the solve."""
        error, space = self.domain.undeclared, self.space
        if not space.any(error):
            return
        words = max(space.comm.allgather(repr(original_error(error)) if error else ""))
        error = error or RuntimeError(f"F has raised {words} on another rank")
        self._call_function(holds_errors=True)
        comes_again, self.domain.undeclared, self.held = (
            space.any(self.domain.undeclared),
            None,
            None,
        )
        if not comes_again:
            raise Abort(error)
        if not self.domain.is_lenient:
            raise Setback(error)

    def _measure(self, point: Point) -> int:
        if not self._needs_function_norm:
            point.function_norm = math.nan
            return 0
        norm = self.space.norm(self.free_function()) if self.box else self.function_vector.norm()
        point.function_norm = norm
        return 0 if math.isfinite(norm) else self.why_not_finite()


def objective_of(
    snes: PETSc.SNES, space: VecSpace, domain: Domain
) -> Callable[[np.ndarray], float] | None:
    """The function given to SNESSetObjective, on arrays. It is NaN outside its domain."""
    if not capi.has_objective(snes):
        return None
    # The workspace outlives the solve, and must not keep the SNES alive.
    owner = weakref.ref(snes)

    def evaluate(x: np.ndarray) -> float:
        values, vec = [], space.template
        space.write(vec, x)
        has_raised = domain.is_left_by(lambda: values.append(owner().computeObjective(vec)), vec)  # type: ignore[union-attr]
        return space.total(math.nan if has_raised else values[0] * (space.comm.rank == 0))

    return evaluate
