"""The inner product ⟨u, v⟩ = uᴴ D M D v, for an optional matrix M and an optional diagonal D."""

import math

import numpy as np
from petsc4py import PETSc

from . import capi
from .errors import InnerProductError
from .rows import Rows
from .space import Space

# Relative to the magnitude, a negative square or an asymmetry beyond this is not rounding.
TOLERANCE = math.sqrt(np.finfo(PETSc.RealType).eps)
WHOLE = slice(None)


class InnerProduct:
    """The Euclidean product, or the one that a Mat or a Vec of weights defines.

    Attributes
    ----------
    diagonal
        That of M, or its typical size if M does not give it. None for the identity.
    scaling
        D, which selects and weighs fields. None for the identity.
    fingerprint
        M times a fixed vector, by which a change of M shows.
    """

    def __init__(self, space: Space, source: PETSc.Mat | PETSc.Vec | None = None) -> None:
        self.space = space
        self.matrix: PETSc.Mat | None = None
        self.diagonal: np.ndarray | None = None
        self.fingerprint = np.zeros(0)
        if isinstance(source, PETSc.Mat):
            self._use_matrix(source)
        elif source is not None:
            self._check_size("weight vector", source.getSizes())
            self.diagonal = self.fingerprint = self._checked_diagonal("weight vector", source)
        self.rescale(None)

    def rescale(self, scaling: np.ndarray | None) -> None:
        """Set D."""
        self.scaling = scaling
        self.weights = self.diagonal
        if scaling is not None:
            self.weights = scaling**2 if self.diagonal is None else scaling**2 * self.diagonal

    def parts(self, rows: Rows, count: int) -> list[slice]:
        """The ranges of entries on which `apply` may be called one at a time."""
        return rows.blocks(count) if self.matrix is None else [WHOLE]

    def apply(self, vector: np.ndarray, part: slice = WHOLE) -> np.ndarray:
        """D M D times ``vector``, which holds only ``part``. It may return ``vector`` itself."""
        if self.matrix is None:
            return vector if self.weights is None else self.weights[part] * vector
        if self.scaling is None:
            return self._multiply(vector)
        return self.scaling * self._multiply(self.scaling * vector)

    def magnitude(self, vector: np.ndarray) -> float:
        """This rank's part of the size that the rounding in ⟨v, v⟩ is proportional to."""
        return 0.0 if self.matrix is None else np.vdot(vector, self.weights * vector).real

    def root(self, square: float, magnitude: float, origin: float = 0.0) -> float:
        """The norm that has this square. The vector is what remains of one of norm ``origin``."""
        if (
            self.matrix is not None
            and square < -TOLERANCE * magnitude - self.space.epsilon * origin**2
        ):
            raise InnerProductError(
                f"the inner product's matrix is indefinite: it gives a square of {square:.3g}"
            )
        return math.sqrt(max(square, 0.0))

    def _multiply(self, vector: np.ndarray) -> np.ndarray:
        assert self.matrix is not None
        self.space.write(self._input, vector)
        self.matrix.mult(self._input, self._output)
        return self.space.view(self._output).copy()

    def _use_matrix(self, matrix: PETSc.Mat) -> None:
        space = self.space
        for sizes in matrix.getSizes():
            self._check_size("matrix", sizes)
        if not matrix.isAssembled():
            raise InnerProductError("the inner product's matrix is not assembled")
        self.matrix = matrix
        self._input, self._output = matrix.createVecs()
        random = np.random.default_rng(space.comm.rank)
        left, right = random.standard_normal((2, space.size)).astype(space.dtype)
        self.fingerprint = image = self._multiply(right)
        pairs = ((left, image), (self._multiply(left), right), (image, image), (right, right))
        forth, back, image_square, square = space.sum(np.array([np.vdot(*p) for p in pairs]))
        size = math.sqrt(image_square.real / square.real)
        if not 0 < size < math.inf:
            raise InnerProductError("the inner product's matrix is zero, or holds NaN or Inf")
        if abs(forth - back) > TOLERANCE * math.sqrt(image_square.real):
            raise InnerProductError("the inner product's matrix is not symmetric (Hermitian)")
        if capi.succeeds(lambda: matrix.getDiagonal(self._output)):
            self.diagonal = self._checked_diagonal("matrix's diagonal", self._output)
        else:
            self.diagonal = size * (image != 0)

    def _check_size(self, what: str, sizes: tuple[int, int]) -> None:
        local, total = self.space.template.getSizes()
        if self.space.any(sizes[1] != total):
            raise InnerProductError(
                f"the inner product's {what} has size {sizes[1]}, but the solution has size {total}"
            )
        if self.space.any(sizes[0] != local):
            raise InnerProductError(
                f"the inner product's {what} has other local sizes than the solution"
            )

    def _checked_diagonal(self, what: str, vec: PETSc.Vec) -> np.ndarray:
        values = vec.array_r.copy()
        if self.space.any(not np.isfinite(values).all()):
            raise InnerProductError(f"the inner product's {what} holds NaN or Inf")
        if self.space.any(((values.real < 0) | (abs(values.imag) > TOLERANCE * abs(values))).any()):
            raise InnerProductError(
                f"the inner product is indefinite: its {what} has a negative or complex entry"
            )
        if not self.space.any(values.any()):
            raise InnerProductError(f"the inner product's {what} is zero, or the matrix indefinite")
        return np.repeat(values.real, self.space.parts)
