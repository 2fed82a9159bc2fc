"""A + σM as a matrix of its own, since M may have entries for which A has no place."""

import ctypes

import numpy as np
from petsc4py import PETSc

from ..compat import capi

Structure = PETSc.Mat.Structure
# The endings of the types that have entries to add up.
STORED = ("aij", "dense", "sell")


def is_stored(matrix: PETSc.Mat) -> bool:
    return matrix.getType().endswith(STORED)


def copy_as(matrix: PETSc.Mat, kind: str = "aij") -> PETSc.Mat:
    return matrix.convert(kind, PETSc.Mat())


def shell_sum(matrix: PETSc.Mat, factor: float, other: PETSc.Mat | np.ndarray) -> PETSc.Mat:
    """It can only be applied. An array stands for a diagonal matrix."""
    context = _Sum(matrix, factor, other)
    return PETSc.Mat().createPython(matrix.getSizes(), context, matrix.comm).setUp()


class MatrixSums:
    """Each is filled again while its terms keep their patterns, so that a factorisation keeps its
    ordering."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[object, PETSc.Mat]] = {}

    def of(self, matrix: PETSc.Mat, factor: float, mass: PETSc.Mat) -> PETSc.Mat | None:
        """None if either has no entries to add up."""
        if matrix.getType() == PETSc.Mat.Type.NEST:
            total = self._of_nest(matrix, factor, mass)
        else:
            total = self._of_stored(matrix, factor, mass)
        if total and (near := matrix.getNearNullSpace()):
            total.setNearNullSpace(near)
        return total

    def _of_stored(self, matrix: PETSc.Mat, factor: float, mass: PETSc.Mat) -> PETSc.Mat | None:
        if not (is_stored(matrix) and is_stored(mass)):
            return None
        kind = "dense" if matrix.getType().endswith("dense") else "aij"
        terms = [m if m.getType()[3:] == kind else copy_as(m, kind) for m in (matrix, mass)]
        patterns = capi.get("MatGetNonzeroState", matrix, ctypes.c_int64), _entries(terms[1])
        known, total = self._kept.get(matrix.handle, (None, None))
        if total and known == patterns:
            total.zeroEntries()
            total.axpy(1.0, terms[0], Structure.SUBSET_NONZERO_PATTERN)
            total.axpy(factor, terms[1], Structure.SUBSET_NONZERO_PATTERN)
            return total
        total = terms[0].duplicate(copy=True)
        total.axpy(factor, terms[1], Structure.DIFFERENT_NONZERO_PATTERN)
        self._kept[matrix.handle] = patterns, total
        return total

    def _of_nest(self, matrix: PETSc.Mat, factor: float, mass: PETSc.Mat) -> PETSc.Mat | None:
        rows, columns = matrix.getNestISs()
        if not (is_stored(mass) or mass.getType() == PETSc.Mat.Type.NEST):
            return None

        def block(i: int, j: int) -> PETSc.Mat | None:
            own, part = matrix.getNestSubMatrix(i, j), mass.createSubMatrix(rows[i], columns[j])
            if not part or (is_stored(part) and not part.norm()):
                return own or None
            if own:
                return self.of(own, factor, part) or shell_sum(own, factor, part)
            (part := part.duplicate(copy=True)).scale(factor)
            return part

        blocks = [[block(i, j) for j in range(len(columns))] for i in range(len(rows))]
        total = PETSc.Mat().createNest(blocks, rows, columns, matrix.comm)
        total.assemble()
        return total


def _entries(matrix: PETSc.Mat) -> float:
    return matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]


class _Sum:
    def __init__(self, matrix: PETSc.Mat, factor: float, other: PETSc.Mat | np.ndarray) -> None:
        self._matrix, self._factor, self._other = matrix, factor, other

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply("mult", x, y)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply("multTranspose", x, y)

    def _apply(self, product: str, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if isinstance(self._other, np.ndarray):
            added = self._other * x.array_r
        else:
            getattr(self._other, product)(x, y)
            added = y.array_r.copy()
        getattr(self._matrix, product)(x, y)
        y.array[:] += self._factor * added
