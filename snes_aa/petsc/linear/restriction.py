"""The operator on the entries that no bound holds."""

from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from ..vectors import VecSpace

# With fewer free entries than this share, a submatrix pays for its new ordering. By judgement.
FEW_FREE = 0.6


def can_be_cut(matrix: PETSc.Mat) -> bool:
    return matrix.getType() in ("seqaij", "mpiaij", "seqbaij", "mpibaij", "seqdense")


class Restriction:
    """Copies of the operators in which the active entries are cut off from the rest.

    They keep their size, so that multigrid and field splits still fit, and so that a factorisation
    keeps its ordering. An operator that cannot be changed is masked, and its preconditioner
    serves as it is.

    Attributes
    ----------
    free
        The rows that the copies have, if they are submatrices instead.
    """

    def __init__(self, space: VecSpace) -> None:
        self._space = space
        self._copies: dict[int, PETSc.Mat] = {}
        self._cuts: list[PETSc.Mat] = []
        self._active = np.zeros(0, bool)
        self.free: PETSc.IS | None = None
        self._submatrix: PETSc.Mat | None = None
        self._masked: PETSc.Mat | None = None

    def forget(self) -> None:
        """The operators have changed."""
        self._cuts = []

    def misfits(self, active: np.ndarray) -> float:
        """The number of entries on which the copies' active set differs from this one."""
        if not self._cuts:
            return 0
        differs = active[:: self._space.reals_per_entry] != self._active
        return self._space.total(float(differs.sum()))

    def held(self) -> np.ndarray:
        """The entries that the copies cut off."""
        return self._space.spread(self._active)

    def of(
        self, operators: Sequence[PETSc.Mat], active: np.ndarray, keep: bool, may_shrink: bool
    ) -> list[PETSc.Mat]:
        """They keep their copies, and so their factors, if told to ``keep`` them or if they fit."""
        if self._cuts and (keep or not self.misfits(active)):
            return self._cuts
        space, active = self._space, active[:: self._space.reals_per_entry]
        share = space.total(float((~active).sum())) / operators[0].getSize()[0]
        if may_shrink and 0 < share < FEW_FREE and operators[0].getType() in ("seqaij", "mpiaij"):
            self._cuts = [self._shrink(operators[0], active)] * 2
        else:
            distinct = {matrix.handle: matrix for matrix in operators}
            cut = {handle: self._cut(matrix, active) for handle, matrix in distinct.items()}
            self._cuts, self.free = [cut[matrix.handle] for matrix in operators], None
            if not can_be_cut(operators[0]):
                self._cuts[0] = self._mask(operators[0], active)
        self._active = active
        return self._cuts

    def _mask(self, matrix: PETSc.Mat, active: np.ndarray) -> PETSc.Mat:
        context = _Masked(matrix, active, self._space.scratch("masked"))
        if self._masked is None:
            self._masked = PETSc.Mat().createPython(matrix.getSizes(), context, matrix.comm)
        else:
            self._masked.setPythonContext(context)
        return self._masked.setUp()

    def _shrink(self, matrix: PETSc.Mat, active: np.ndarray) -> PETSc.Mat:
        if not self.free or self._space.any(not np.array_equal(active, self._active)):
            for old in filter(None, (self.free, self._submatrix)):
                old.destroy()
            rows = np.flatnonzero(~active) + matrix.getOwnershipRange()[0]
            self.free = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), matrix.comm)
            self._submatrix = None
        self._submatrix = matrix.createSubMatrix(self.free, self.free, self._submatrix)
        return self._submatrix

    def _cut(self, matrix: PETSc.Mat, active: np.ndarray) -> PETSc.Mat:
        if not can_be_cut(matrix):
            return matrix
        if (copy := self._copies.get(matrix.handle)) is None:
            copy = self._copies[matrix.handle] = matrix.duplicate(copy=True)
            copy.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            if nullspace := matrix.getNearNullSpace():
                copy.setNearNullSpace(nullspace)
        else:
            matrix.copy(copy)
        rows = np.flatnonzero(active) + matrix.getOwnershipRange()[0]
        matrix.getDiagonal(diagonal := self._space.scratch("diagonal"))
        size = diagonal.norm(PETSc.NormType.INFINITY) or 1.0
        copy.zeroRowsColumns(rows.astype(PETSc.IntType), size)
        return copy


class _Masked:
    """The matrix on the free entries, and the identity on the ``active`` ones."""

    def __init__(self, matrix: PETSc.Mat, active: np.ndarray, work: PETSc.Vec) -> None:
        self._matrix, self._active, self._work = matrix, active, work

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._matrix.mult, x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._matrix.multTranspose, x, y)

    def _apply(self, multiply: Callable[..., None], x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._work.setArray(np.where(self._active, 0, x.array_r))
        multiply(self._work, y)
        y.setArray(np.where(self._active, x.array_r, y.array_r))
