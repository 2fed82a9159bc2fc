"""A SNES's Jacobian and KSP as an `Operator`, which may be kept from solve to solve."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...core.age import Age, Excess, Renewal
from ...core.mass import Shift
from ...core.point import Point
from ...core.protocols import LinearSolve
from ...core.scale import estimated_diagonal, row_sizes
from ..compat import capi, log_events
from ..evaluation import Evaluator
from .costs import CHEAP, Costs
from .deflation import deflate, undeclared_null_vectors
from .restriction import Restriction, can_be_cut
from .shift import Shifter, null_vectors
from .system import LinearSystem, Solved

# The share of ‖F‖ that may lie in entries which are free, but which the factors still hold.
HELD = 0.1


@dataclass(slots=True)
class Source:
    """Where an operator comes from, and what is known of it. This outlives a solve.

    Attributes
    ----------
    snes, context
        Whose Jacobian and KSP it is, and what they must be used inside. None stands for the outer
        SNES, which this must not keep alive.
    stamp
        The identity and state of the matrices when they were built. None if they are of no use.
    null_vectors
        Those that its factors show, though the user has declared none. None until they are sought.
    """

    name: str
    snes: PETSc.SNES | None = None
    context: Callable[[], AbstractContextManager[Any]] = nullcontext
    age: Age = field(default_factory=Age)
    stamp: Any = None
    keeps_preconditioner: bool = False
    costs: Costs = field(default_factory=Costs)
    restriction: Restriction | None = None
    row_sizes: np.ndarray | None = None
    null_vectors: list[np.ndarray] | None = None


class KSPOperator:
    """For one solve. ``make_room`` is called before each set-up."""

    def __init__(
        self, source: Source, evaluator: Evaluator, make_room: Callable[[Source], None]
    ) -> None:
        self.source, self.age = source, source.age
        self._evaluator, self._space, self._make_room = evaluator, evaluator.space, make_room
        snes = source.snes or evaluator.snes
        self.system = LinearSystem(snes, self._space, evaluator.tally, evaluator.domain)
        self._restriction = source.restriction = source.restriction or Restriction(self._space)
        self._shifter = Shifter(self._space)
        self._kept_shift: Shift | None = None
        self._shifted: list[PETSc.Mat] | None = None
        self._active: np.ndarray | None = None
        self._diagonal: np.ndarray | None = None
        # Whether a solve has used it as it stands, so that another shift is another operator.
        self._is_factored = self.is_new = False

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def is_built(self) -> bool:
        """Someone else may have changed the matrices since."""
        return self.source.stamp == self._stamp()

    @property
    def is_direct(self) -> bool:
        return self.system.is_direct

    @property
    def is_unassembled(self) -> bool:
        return self.system.is_unassembled

    @property
    def cost(self) -> float:
        return self.source.costs.of_rebuild(self.system)

    @property
    def full_cost(self) -> float:
        return self.cost + self.source.costs.of_set_up(self.system) * (not self.is_direct)

    @property
    def solve_cost(self) -> float:
        return self.source.costs.last_solve

    def misses_bounds(self, point: Point) -> bool:
        if not (evaluator := self._evaluator).box:
            return False
        evaluator.return_to(point)
        active = evaluator.box.is_active(point.x, self._space.view(evaluator.function_vector))
        # Each is an error of rank one in the factors, which costs Anderson about one step.
        if not (misfits := self._restriction.misfits(active)) or misfits > self.cost:
            return bool(misfits)
        # But factors that hold an entry can never move it.
        function = evaluator.free_function()
        return self._space.norm(function * self._restriction.held()) > HELD * point.function_norm

    def setup(self, point: Point, *, shift: Shift | None = None, keep_pc: bool = False) -> int:
        source, system, was_new, self.is_new = self.source, self.system, self.is_new, False
        if was_new and shift is None and self.is_built:
            return 0
        self._make_room(source)
        self.unshift()
        self._evaluator.return_to(point)
        self._evaluator.snes.setFunctionNorm(point.function_norm)
        with log_events.MAP, source.context():
            if failure := system.assemble(self._evaluator.x):
                self.forget()
                return failure
        self._restriction.forget()
        self._diagonal, self._is_factored = None, False
        source.row_sizes = source.null_vectors = None
        source.keeps_preconditioner = keep_pc and self._may_keep_preconditioner()
        if shift is not None or self._kept_shift is not None:
            self.shift(self._kept_shift if shift is None else shift)  # type: ignore[arg-type]
        source.stamp, self.age.of_operator = self._stamp() if shift is None else None, Renewal()
        if not source.keeps_preconditioner:
            self.age.of_preconditioner = Excess()
        return 0

    def shift(self, shift: Shift) -> None:
        self.diagonal()
        self._evaluator.tally.operators += self._is_factored
        self._shifted, self._is_factored = self._shifter.add(self.system.matrices, shift), False
        self._restriction.forget()
        self.forget()

    def keep_shift(self, shift: Shift | None) -> None:
        self._kept_shift = shift
        self.unshift()

    def anchor(self, point: Point) -> None:
        if self.system.matrices[0] not in self.system.stored:
            self._evaluator.return_to(point)

    def null_vectors(self) -> list[np.ndarray]:
        vecs = null_vectors(self.system.matrices[0].getNullSpace(), self._space.template)
        return [self._space.view(vec).copy() for vec in vecs]

    def diagonal(self) -> np.ndarray:
        if self._diagonal is None:
            space, vec = self._space, self._space.scratch("diagonal")
            matrices = (m for m in self.system.matrices if m.getType() != PETSc.Mat.Type.MFFD)
            if any(capi.succeeds(partial(matrix.getDiagonal, vec)) for matrix in matrices):
                self._diagonal = space.spread(vec.array_r.real)
            else:
                self._diagonal = estimated_diagonal(space, self.apply)
        return self._diagonal

    def hold(self, entries: np.ndarray | None) -> None:
        self._active = entries

    def correction(self, point: Point, *, rtol: float = 0.0) -> LinearSolve:
        evaluator, space = self._evaluator, self._space
        if point.function_norm == 0:
            point.w[:] = 0
            return LinearSolve()
        evaluator.return_to(point)
        evaluator.tally.evaluations += 1
        # Eisenstat and Walker's rule reads this.
        evaluator.snes.setFunctionNorm(point.function_norm)
        rhs = evaluator.function_vector
        if evaluator.box:
            self._active = evaluator.box.is_active(point.x, space.view(rhs))
            space.write(rhs := space.scratch("rhs"), evaluator.free_function())
        solved = self._solve(rhs, point.w, rtol, keeps_cut=not self._shifted)
        if self.system.last_reason > 0 and self._active is None and not self._shifted:
            if self.source.null_vectors is None:
                found = undeclared_null_vectors(self.system, self.apply, evaluator.fixed)
                self.source.null_vectors = found
            for null in self.source.null_vectors:
                deflate(space, self.apply, null, point.w, space.view(rhs))
        return solved

    def solve(self, rhs: np.ndarray, out: np.ndarray, *, rtol: float = 0.0) -> LinearSolve:
        free = -rhs if self._active is None else np.where(self._active, 0, -rhs)
        self._space.write(vec := self._space.scratch("rhs"), free)
        return self._solve(vec, out, rtol)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._times(self._matrices[0], vector)

    def row_sizes(self) -> np.ndarray | None:
        matrices = (m for m in self.system.matrices if m.getType() != PETSc.Mat.Type.MFFD)
        if (matrix := next(matrices, None)) is None or not self.is_built:
            return None
        if self.source.row_sizes is None:
            self.source.row_sizes = row_sizes(self._space, partial(self._times, matrix))
        return self.source.row_sizes

    def forget(self) -> None:
        self.source.stamp, self.source.keeps_preconditioner = None, False

    def release(self) -> None:
        """Make room for another operator."""
        self.system.free_factors()
        self.forget()

    @property
    def can_be_restricted(self) -> bool:
        """Whether the entries that bounds hold can be cut off, as a factorisation needs."""
        return not self.is_direct or all(map(can_be_cut, self.system.stored))

    def hand_over_ksp(self) -> None:
        """To or from another solver, which gives it operators of other sizes."""
        ksp, size = self.system.ksp, self.system.matrices[0].getSize()
        self._restriction.forget()
        self.forget()
        if capi.has_operators(ksp.getPC()) and ksp.getOperators()[0].getSize() != size:
            ksp.reset()
            capi.call("KSPResetFromOptions", ksp)
            ksp.setOperators(*self.system.matrices)

    def unshift(self) -> None:
        """Give the user's matrices back as they were assembled."""
        if self._shifted:
            self._shifter.remove()
            self._shifted = None
            self.forget()

    @property
    def _matrices(self) -> Any:
        return self._shifted or self.system.matrices

    def _solve(
        self, rhs: PETSc.Vec, out: np.ndarray, rtol: float, keeps_cut: bool = False
    ) -> LinearSolve:
        source, system, matrices = self.source, self.system, self._matrices
        self._is_factored, self.is_new = True, False
        rtol *= self._kept_shift is None
        with log_events.MAP, source.context():
            free = None
            if self._active is not None:
                may_shrink = system.is_factored and system.ksp.getType() == "preonly"
                may_shrink = may_shrink and matrices[0] == matrices[1] and not self._shifted
                matrices = self._restriction.of(matrices, self._active, keeps_cut, may_shrink)
                free = self._restriction.free
            system.use(matrices, free)
            solved = self._solve_with_old_preconditioner(rhs, out, rtol)
            solved = solved or system.solve(rhs, out, rtol)
        for held in (self._active, self._evaluator.fixed):
            # An inexact linear solve moves Dirichlet values, and F would never bring them back.
            if held is not None:
                out[held] = 0
        work = source.costs.of_solve(system, solved)
        if self.is_direct:
            return LinearSolve(solved.failure, work)
        if 0 < solved.rtol < 1:
            # Half an iteration is what a whole number of them overshoots the tolerance by.
            share = max(solved.iterations - 0.5, 0.5) / (solved.iterations + 1)
            self.age.of_preconditioner.add(share * work, -math.log(solved.rtol))
        is_exact = not (solved.is_loose or source.keeps_preconditioner)
        return LinearSolve(solved.failure, work, is_exact)

    def _solve_with_old_preconditioner(
        self, rhs: PETSc.Vec, out: np.ndarray, rtol: float
    ) -> Solved | None:
        """It gets the iterations that a new one would take, and twice the cost of its set-up."""
        if not self.source.keeps_preconditioner:
            return None
        iteration = self.source.costs.of_iteration(self.system)
        rate, aim = self.age.of_preconditioner.fresh_rate, self.system.tolerance(rtol)
        fresh = -math.log(aim) / rate if rate and 0 < aim < 1 else 0.0
        allowed = math.ceil((fresh + 2 * self.source.costs.of_set_up(self.system)) / iteration)
        if not (solved := self.system.try_old_preconditioner(rhs, out, rtol, allowed)):
            self.source.keeps_preconditioner, self.age.of_preconditioner = False, Excess()
        return solved

    def _may_keep_preconditioner(self) -> bool:
        """Until it has cost as much as a new one would. A matrix is kept along with its own."""
        ksp = self.system.ksp
        if self._evaluator.box or not (self.is_unassembled and self.source.stamp):
            return False
        # An old preconditioner may fail, which must then be no error.
        is_unfit = ksp.getPC().getType() in CHEAP or capi.raises_if_not_converged(ksp)
        return not is_unfit and self.age.of_preconditioner.loss < self.source.costs.of_set_up(
            self.system
        )

    def _times(self, matrix: PETSc.Mat, vector: np.ndarray) -> np.ndarray:
        space = self._space
        space.write(given := space.scratch("rhs"), vector)
        matrix.mult(given, image := space.scratch("solution"))
        return space.view(image).copy()

    def _stamp(self) -> list[tuple[int, int]]:
        return [(0, 0)] + [(matrix.handle, matrix.stateGet()) for matrix in self.system.stored]
