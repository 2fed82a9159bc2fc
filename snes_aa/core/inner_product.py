"""The inner product ⟨u, v⟩ = uᴴ D M D v, for an optional matrix M and an optional diagonal D."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import InnerProductError
from .space import Space

WHOLE = slice(None)

Multiply = Callable[[np.ndarray], np.ndarray]


class InnerProduct:
    """The Euclidean product, or that of a matrix M.

    A diagonal M is given by ``diagonal`` alone. Any other is given by ``multiply``, which returns
    a new array, and by its diagonal if that is known. ``factors`` are the user's own part of D.

    Attributes
    ----------
    diagonal
        That of M, or its typical size if it was not given. None for the identity.
    scaling
        D, which selects and weighs fields. None for the identity.
    weights
        The diagonal of D M D. None for the identity.
    fingerprint
        M times a fixed vector, by which a change of M shows.
    """

    def __init__(
        self,
        space: Space,
        diagonal: np.ndarray | None = None,
        multiply: Multiply | None = None,
        factors: np.ndarray | None = None,
    ) -> None:
        self.space, self.multiply = space, multiply
        # Relative to the magnitude, a negative square or an asymmetry beyond this is not rounding.
        self.tolerance = math.sqrt(space.epsilon)
        self.fingerprint = np.zeros(0) if diagonal is None else diagonal
        if multiply:
            size = self._check_matrix(multiply)
            diagonal = size * (self.fingerprint != 0) if diagonal is None else diagonal
        self.diagonal = None if diagonal is None else self._checked(diagonal)
        self._factors = None if factors is None else self._checked_factors(factors)
        if self._factors is not None:
            self.fingerprint = np.concatenate([self.fingerprint, self._factors])
        self.rescale(None)

    def rescale(self, scaling: np.ndarray | None) -> None:
        """Set D, apart from the user's factors."""
        if self._factors is not None:
            scaling = self._factors if scaling is None else self._factors * scaling
        self.scaling = scaling
        self.weights = self.diagonal
        if scaling is not None:
            self.weights = scaling**2 if self.diagonal is None else scaling**2 * self.diagonal

    def parts(self, count: int) -> list[slice]:
        """The ranges of entries on which `apply` may be called one at a time."""
        return [WHOLE] if self.multiply else self.space.blocks(count)

    def apply(self, vector: np.ndarray, part: slice = WHOLE) -> np.ndarray:
        """D M D times ``vector``, which holds only ``part``. It may return ``vector`` itself."""
        if self.multiply is None:
            return vector if self.weights is None else self.weights[part] * vector
        if self.scaling is None:
            return self.multiply(vector)
        return self.scaling * self.multiply(self.scaling * vector)

    def apply_to_rows(self, rows: np.ndarray, part: slice) -> np.ndarray:
        """As `apply`, to each row."""
        if self.multiply is None:
            return self.apply(rows, part)
        return np.array([self.apply(row) for row in rows])

    def norms(self, *vectors: np.ndarray) -> list[float]:
        """The norm of each, in one reduction."""
        squares = self.space.totals([self.space.dot(v, self.apply(v)).real for v in vectors])
        return [math.sqrt(abs(square)) for square in squares]

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The real part of their product."""
        return self.space.total(self.space.dot(one, self.apply(other)).real)

    def magnitude(self, vector: np.ndarray) -> float:
        """This rank's part of the size that the rounding in ⟨v, v⟩ is proportional to."""
        return np.vdot(vector, self.weights * vector).real if self.multiply else 0.0

    def root(self, square: float, magnitude: float, origin: float = 0.0) -> float:
        """The norm that has this square. The vector is what remains of one of norm ``origin``."""
        if self.multiply and square < -self.tolerance * magnitude - self.space.epsilon * origin**2:
            raise InnerProductError(
                f"the inner product's matrix is indefinite: it gives a square of {square:.3g}"
            )
        return math.sqrt(max(square, 0.0))

    def _check_matrix(self, multiply: Multiply) -> float:
        """Take the fingerprint, and return the typical size of M."""
        left, right = self.space.random(2)
        self.fingerprint = image = multiply(right)
        pairs = ((left, image), (multiply(left), right), (image, image), (right, right))
        forth, back, image_square, square = self.space.sum(np.array([np.vdot(*p) for p in pairs]))
        size = math.sqrt(image_square.real / square.real)
        if not 0 < size < math.inf:
            raise InnerProductError("the inner product's matrix is zero, or holds NaN or Inf")
        if abs(forth - back) > self.tolerance * math.sqrt(image_square.real):
            raise InnerProductError("the inner product's matrix is not symmetric (Hermitian)")
        return size

    def _checked_factors(self, factors: np.ndarray) -> np.ndarray:
        is_good = np.isfinite(factors) & (factors.real >= 0) & (factors.imag == 0)
        if self.space.any(not is_good.all()) or not self.space.any(factors.any()):
            raise InnerProductError("the weights must be finite, not negative, and not all zero")
        return factors.real.copy()

    def _checked(self, values: np.ndarray) -> np.ndarray:
        space, what = self.space, "matrix's diagonal" if self.multiply else "weight vector"
        if space.any(not np.isfinite(values).all()):
            raise InnerProductError(f"the inner product's {what} holds NaN or Inf")
        if space.any(((values.real < 0) | (abs(values.imag) > self.tolerance * abs(values))).any()):
            raise InnerProductError(
                f"the inner product is indefinite: its {what} has a negative or complex entry"
            )
        if not space.any(values.any()):
            raise InnerProductError(f"the inner product's {what} is zero, or the matrix indefinite")
        return values.real.copy()
