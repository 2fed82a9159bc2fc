"""Adding a diagonal to a SNES's operators, and taking it off again."""

import numpy as np
from petsc4py import PETSc

from ..vectors import VecSpace
from .system import UNASSEMBLED


class Shift:
    """An assembled matrix is changed in place, so that its preconditioner keeps its symbolic work.
    It gets its own diagonal back, to the last bit, before the user's callback sees it again."""

    def __init__(self, space: VecSpace) -> None:
        self._space = space
        self._changed: list[tuple[PETSc.Mat, np.ndarray]] = []

    def add(self, matrices: tuple[PETSc.Mat, PETSc.Mat], shift: np.ndarray) -> list[PETSc.Mat]:
        """The operator and the matrix for the preconditioner, both shifted."""
        self.remove()
        shift = shift[:: self._space.reals_per_entry]
        distinct = {matrix.handle: matrix for matrix in matrices}
        shifted = {handle: self._shifted(matrix, shift) for handle, matrix in distinct.items()}
        operator, preconditioner = matrices
        # A preconditioner that goes back to the form needs the matrix-free operator itself.
        return [shifted[operator.handle], preconditioner]

    def remove(self) -> None:
        while self._changed:
            self._set_diagonal(*self._changed.pop())

    def _shifted(self, matrix: PETSc.Mat, shift: np.ndarray) -> PETSc.Mat:
        if matrix.getType() in UNASSEMBLED:
            context = _Sum(matrix, shift)
            total = PETSc.Mat().createPython(matrix.getSizes(), context, matrix.getComm())
            total.setUp()
            if nullspace := matrix.getNullSpace():
                total.setNullSpace(nullspace)
            return total
        matrix.getDiagonal(diagonal := self._space.scratch("diagonal"))
        self._changed.append((matrix, diagonal.array_r.copy()))
        self._set_diagonal(matrix, diagonal.array_r + shift)
        return matrix

    def _set_diagonal(self, matrix: PETSc.Mat, values: np.ndarray) -> None:
        (diagonal := self._space.scratch("diagonal")).setArray(values)
        if matrix.getType() != PETSc.Mat.Type.NEST:
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)


class _Sum:
    def __init__(self, matrix: PETSc.Mat, shift: np.ndarray) -> None:
        self.matrix, self.shift = matrix, shift

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.mult(x, y)
        y.array[:] += self.shift * x.array_r
