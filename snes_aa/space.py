"""The solver's view of a PETSc vector: this rank's part as a NumPy array, and sums over ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class Space:
    """Arrays laid out like ``template``.

    With real coefficients on a complex build, each entry is seen as two reals. The real part of
    the inner product is then the ordinary one, and no other code needs to know.
    """

    def __init__(self, template: PETSc.Vec, complex_coefficients: bool = False) -> None:
        self.template = template
        self.comm: MPI.Comm = template.getComm().tompi4py()
        self.dtype = np.dtype(PETSc.ScalarType if complex_coefficients else PETSc.RealType)
        self.parts = np.dtype(PETSc.ScalarType).itemsize // self.dtype.itemsize
        self.size = template.getLocalSize() * self.parts
        self.largest_size = self.comm.allreduce(self.size, MPI.MAX)
        self.epsilon = float(np.finfo(self.dtype).eps)
        # uᴴv on this rank. The method is the quicker to call, but does not conjugate.
        self.dot: Callable[..., Any] = np.vdot if self.dtype.kind == "c" else np.ndarray.dot
        self.reductions = 0
        self._parallel = self.comm.size > 1

    def empty(self) -> np.ndarray:
        return np.empty(self.size, self.dtype)

    def view(self, vec: PETSc.Vec) -> np.ndarray:
        """The entries of ``vec``, read-only. PETSc gets them back when the array is dropped."""
        return vec.array_r if self.parts == 1 else vec.array_r.view(self.dtype)

    def write(self, vec: PETSc.Vec, values: np.ndarray) -> None:
        vec.setArray(values if self.parts == 1 else values.view(PETSc.ScalarType))

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Sum a short array over the ranks, in place."""
        self.reductions += 1
        if self._parallel:
            self.comm.Allreduce(MPI.IN_PLACE, local)
        return local

    def any(self, flag: object) -> bool:
        """Whether ``flag`` is true on any rank."""
        return bool(self.sum(np.array([float(bool(flag))]))[0])
