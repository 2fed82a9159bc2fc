"""Adding a diagonal or a mass matrix to a SNES's operators, and taking it off again."""

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.mass import Multiple, Shift
from ..compat import capi
from ..vectors import VecSpace
from .sums import MatrixSums, shell_sum

# The endings of the types whose entries can be set.
SETTABLE = ("aij", "dense", "sell")


def null_vectors(nullspace: PETSc.NullSpace, template: PETSc.Vec) -> list[PETSc.Vec]:
    """The orthonormal basis of one that may not exist."""
    if not nullspace:
        return []
    vecs = list(nullspace.getVecs())
    if nullspace.hasConstant():
        vecs.append(template.duplicate())
        vecs[-1].set(template.getSize() ** -0.5)
    return vecs


class Shifter:
    """A diagonal goes into an assembled matrix itself, so that its preconditioner keeps its
    symbolic work. It is taken off, to the last bit, before the user's callback sees that again."""

    def __init__(self, space: VecSpace) -> None:
        self._space, self._sums = space, MatrixSums()
        self._undo: list[Callable[[], object]] = []

    def add(self, matrices: tuple[PETSc.Mat, PETSc.Mat], shift: Shift) -> list[PETSc.Mat]:
        """The shifted operator, and the matrix for the preconditioner, shifted where it can be.

        A preconditioner that goes back to the form needs the matrix-free operator itself.
        """
        self.remove()
        operator, preconditioner = matrices
        distinct = {matrix.handle: matrix for matrix in matrices}
        if isinstance(shift, Multiple):
            sums = {handle: self._sums.of(matrix, *shift) for handle, matrix in distinct.items()}
            total = sums[operator.handle] or shell_sum(operator, *shift)
            preconditioner = sums[preconditioner.handle] or preconditioner
        else:
            shift = shift[:: self._space.reals_per_entry]
            rests = {handle: self._in_place(matrix, shift) for handle, matrix in distinct.items()}
            total = operator
            is_whole = operator.getType().endswith(SETTABLE)
            if not is_whole and self._space.any((rest := rests[operator.handle]).any()):
                total = shell_sum(operator, 1.0, rest)
        self._pass_on_null_spaces(operator, total, shift)
        return [total, preconditioner]

    def remove(self) -> None:
        while self._undo:
            self._undo.pop()()

    def _pass_on_null_spaces(self, operator: PETSc.Mat, total: PETSc.Mat, shift: Shift) -> None:
        """Only what the shift does not see is still singular."""
        image = self._space.scratch("diagonal")

        def is_unseen(vec: PETSc.Vec, product: str) -> bool:
            if isinstance(shift, Multiple):
                capi.succeeds(lambda: getattr(shift.matrix, product)(vec, image))
            else:
                image.setArray(shift * vec.array_r)
            return not image.norm()

        for kind, product in (("NullSpace", "mult"), ("TransposeNullSpace", "multTranspose")):
            if not (whole := getattr(operator, f"get{kind}")()):
                continue
            vecs = null_vectors(whole, image)
            unseen, rest = [vec for vec in vecs if is_unseen(vec, product)], PETSc.NullSpace()
            if unseen and len(unseen) < len(vecs):
                rest.create(vectors=unseen, comm=operator.comm)
            self._undo.append(partial(getattr(operator, f"set{kind}"), whole))
            getattr(total, f"set{kind}")(whole if len(unseen) == len(vecs) else rest)

    def _in_place(self, matrix: PETSc.Mat, shift: np.ndarray) -> np.ndarray:
        """Returns what is left to add."""
        if matrix.getType() == PETSc.Mat.Type.NEST:
            rest = shift.copy()
            self._undo.append(matrix.stateIncrease)
            for n, rows in enumerate(matrix.getNestISs()[0]):
                places = rows.getIndices() - matrix.getOwnershipRange()[0]
                if block := matrix.getNestSubMatrix(n, n):
                    rest[places] = self._in_place(block, shift[places])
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
        self._undo.append(partial(_set_diagonal, matrix, is_shifted, values))
        _set_diagonal(matrix, is_shifted, values + shift)
        return 0 * shift


def _set_diagonal(matrix: PETSc.Mat, wanted: np.ndarray, values: np.ndarray) -> None:
    rows = (np.flatnonzero(wanted) + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    if len(rows):
        matrix.setValuesRCV(rows[:, None], rows[:, None], values[wanted, None])
    matrix.assemble()
