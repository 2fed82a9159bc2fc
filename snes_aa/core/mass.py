"""The diagonal D that gives F = 0 a pseudo-time, found from the Jacobian or given by the user."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .fields import Fields
from .scale import row_sizes
from .space import Space

# Both were fitted on the physical problems.
# D is at least this share of the size of its row, within its field.
LEAST = 1e-3
# A field is a constraint if most of its diagonal is below this share of the whole row.
CONSTRAINT = 1e-6


class Matrix(Protocol):
    def diagonal(self) -> np.ndarray: ...

    def apply(self, vector: np.ndarray) -> np.ndarray: ...


class GivenMass(NamedTuple):
    """The user's mass matrix, as its lumped diagonal and its product with an array."""

    lumped: np.ndarray
    multiply: Callable[[np.ndarray], np.ndarray]


class PseudoMass:
    """For one solve. ``fixed`` entries and constraints do not evolve, and get zero.

    ``evolving`` says which fields do, if the user has named them.

    Attributes
    ----------
    time_unit
        With a given mass, the physical time that a pseudo-time of 1 stands for. Otherwise 0.
    """

    def __init__(
        self,
        space: Space,
        fields: Fields,
        fixed: np.ndarray | None,
        evolving: np.ndarray | None = None,
        given: GivenMass | None = None,
    ) -> None:
        self.space, self.fields, self.given = space, fields, given
        self._fixed, self._evolving = fixed, evolving
        self._signs: np.ndarray | None = None
        self.time_unit = 0.0

    def of(self, operator: Matrix) -> np.ndarray:
        """Each entry has the size of the Jacobian's, and the sign of most of its field's."""
        if self.given:
            return self._free(self.given.lumped.copy())
        diagonal, labels = operator.diagonal(), self.fields.labels
        if self._signs is None:
            self._signs = self._signs_of(diagonal, row_sizes(self.space, operator.apply))
        own = np.zeros(self.space.size)
        for field in np.flatnonzero(self._signs):
            own += (labels == field) * row_sizes(self.space, operator.apply, labels == field)
        return self._free(self._signs[labels] * np.maximum(abs(diagonal), LEAST * own))

    def in_jacobians_units(self, operator: Matrix) -> np.ndarray:
        """As `of`, but the user's own is scaled, once, to the size of the Jacobian's diagonal."""
        mass = self.of(operator)
        if self.given and not self.time_unit:
            diagonal = operator.diagonal() * (mass != 0)
            self.time_unit = self.space.norm(mass) / (self.space.norm(diagonal) or 1)
        return mass / (self.time_unit or 1)

    def by_rows(self, operator: Matrix) -> np.ndarray:
        """For equations that are no physical system's: each row's own size and sign."""
        return self._free(
            np.where(operator.diagonal() < 0, -1, 1) * row_sizes(self.space, operator.apply)
        )

    def _signs_of(self, diagonal: np.ndarray, rows: np.ndarray) -> np.ndarray:
        counts = self._free(np.ones(self.space.size))
        votes = counts * (diagonal < 0), counts * (diagonal > 0)
        negative, positive, weak, total = self.fields.norms(
            self.space, *votes, counts * (abs(diagonal) < CONSTRAINT * rows), counts
        )
        evolves = 2 * weak**2 <= total**2 if self._evolving is None else self._evolving
        return np.where(negative > positive, -1.0, 1.0) * evolves

    def _free(self, values: np.ndarray) -> np.ndarray:
        if self._fixed is not None:
            values[self._fixed] = 0
        return values
