"""Adding a diagonal to a SNES's operators, and taking it off again."""

import numpy as np
from petsc4py import PETSc

from ..vectors import VecSpace

# The endings of the types whose entries can be set.
SETTABLE = ("aij", "dense", "sell")


class Shift:
    """An assembled matrix is changed in place, so that its preconditioner keeps its symbolic work.
    It gets its own diagonal back, to the last bit, before the user's callback sees it again."""

    def __init__(self, space: VecSpace) -> None:
        self._space = space
        self._changed: list[tuple[PETSc.Mat, np.ndarray, np.ndarray]] = []
        self._nests: list[PETSc.Mat] = []

    def add(self, matrices: tuple[PETSc.Mat, PETSc.Mat], shift: np.ndarray) -> list[PETSc.Mat]:
        """The shifted operator, and the matrix for the preconditioner, shifted where it can be."""
        self.remove()
        shift = shift[:: self._space.reals_per_entry]
        distinct = {matrix.handle: matrix for matrix in matrices}
        rests = {handle: self._in_place(matrix, shift) for handle, matrix in distinct.items()}
        operator, preconditioner = matrices
        if not self._space.any((rest := rests[operator.handle]).any()):
            return [operator, preconditioner]
        total = PETSc.Mat().createPython(operator.getSizes(), _Sum(operator, rest), operator.comm)
        total.setUp()
        if nullspace := operator.getNullSpace():
            total.setNullSpace(nullspace)
        # A preconditioner that goes back to the form needs the matrix-free operator itself.
        return [total, preconditioner]

    def remove(self) -> None:
        while self._changed:
            self._set_diagonal(*self._changed.pop())
        while self._nests:
            self._nests.pop().stateIncrease()

    def _in_place(self, matrix: PETSc.Mat, shift: np.ndarray) -> np.ndarray:
        """Returns what is left to add."""
        if matrix.getType() == PETSc.Mat.Type.NEST:
            rest = shift.copy()
            for n, rows in enumerate(matrix.getNestISs()[0]):
                places = rows.getIndices() - matrix.getOwnershipRange()[0]
                if block := matrix.getNestSubMatrix(n, n):
                    rest[places] = self._in_place(block, shift[places])
            self._nests.append(matrix)
            matrix.stateIncrease()
            return rest
        if not matrix.getType().endswith(SETTABLE):
            return shift
        diagonal = matrix.getDiagonal()
        values, is_shifted = diagonal.array_r.copy(), shift != 0
        diagonal.destroy()
        if self._space.any((is_shifted & (values == 0)).any()):
            # Such an entry may have no place in the matrix yet.
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._changed.append((matrix, is_shifted, values))
        self._set_diagonal(matrix, is_shifted, values + shift)
        return 0 * shift

    def _set_diagonal(self, matrix: PETSc.Mat, wanted: np.ndarray, values: np.ndarray) -> None:
        rows = (np.flatnonzero(wanted) + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        if len(rows):
            matrix.setValuesRCV(rows[:, None], rows[:, None], values[wanted, None])
        matrix.assemble()


class _Sum:
    def __init__(self, matrix: PETSc.Mat, shift: np.ndarray) -> None:
        self.matrix, self.shift = matrix, shift

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.mult(x, y)
        y.array[:] += self.shift * x.array_r

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.multTranspose(x, y)
        y.array[:] += self.shift * x.array_r
