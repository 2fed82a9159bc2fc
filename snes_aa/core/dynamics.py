"""The time derivative that makes F = 0 the steady state of a flow: the user's own, or a guess."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .fields import Fields
from .mass import Mass
from .scale import row_sizes, scale
from .space import Space

# Both were fitted on the physical problems.
# A guessed mass is at least this share of the size of its row, within its field.
LEAST = 1e-3
# A field is a constraint if most of its diagonal is below this share of the whole row.
CONSTRAINT = 1e-6
# A row that only sets a value is linear over this share of x, to that share. By judgement.
PROBE, EXACT = 0.1, 1e-9


class Matrix(Protocol):
    def diagonal(self) -> np.ndarray: ...

    def apply(self, vector: np.ndarray) -> np.ndarray: ...


class Dynamics:
    """For one solve. Dirichlet entries and constraints do not evolve.

    Parameters
    ----------
    function
        F at any x, with which to find the ``dirichlet`` entries if the host does not know them.
    evolving
        Which fields do, if the user has named them.
    given
        It returns the user's mass, at the point where the Jacobian has just been built.
    """

    def __init__(
        self,
        space: Space,
        fields: Fields,
        function: Callable[[np.ndarray], np.ndarray],
        dirichlet: np.ndarray | None = None,
        evolving: np.ndarray | None = None,
        given: Callable[[], Mass] | None = None,
    ) -> None:
        self.space, self.fields, self.is_guessed = space, fields, given is None
        self._function, self._given = function, given
        self._dirichlet, self._evolving = dirichlet, evolving
        self._signs: np.ndarray | None = None

    def guessed(self) -> "Dynamics":
        """As if the user had given no mass."""
        return Dynamics(self.space, self.fields, self._function, self._dirichlet, self._evolving)

    def mass(self, jacobian: Matrix, x: np.ndarray) -> Mass:
        """A guess has the size of the Jacobian's diagonal, and the sign of most of its field's."""
        if self._given:
            return self._given()
        diagonal, labels = jacobian.diagonal(), self.fields.labels
        own = np.zeros(self.space.size)
        if self._signs is None:
            rows = row_sizes(self.space, jacobian.apply)
            if self._dirichlet is None:
                self._dirichlet = self._rows_that_set_values(jacobian, x, rows)
            self._signs = self._signs_of(diagonal, rows)
        for field in np.flatnonzero(self._signs):
            own += (labels == field) * row_sizes(self.space, jacobian.apply, labels == field)
        sizes = np.maximum(abs(diagonal), LEAST * own)
        return Mass.of_diagonal(self._free(self._signs[labels] * sizes))

    def by_rows(self, jacobian: Matrix) -> Mass:
        """For equations that are no physical system's: each row's own size and sign."""
        signs = np.where(jacobian.diagonal() < 0, -1, 1)
        return Mass.of_diagonal(self._free(signs * row_sizes(self.space, jacobian.apply)))

    def stiffness(self, jacobian: Matrix, mass: Mass) -> float:
        """The rate of a typical fast mode. Each field's columns are compared in their own units."""
        if self.is_guessed:
            return 1.0
        space, fields, rates = self.space, self.fields, [0.0]
        parts = [fields.labels == field for field in range(len(fields.names))]
        for columns in parts:
            below = row_sizes(space, mass.apply, columns)
            if space.any(below.any()):
                above = row_sizes(space, jacobian.apply, columns * (mass.columns > 0)) * (below > 0)
                above, below = fields.norms(space, above, below)
                rates += list(above[below > 0] / below[below > 0])
        # In a wave, no field acts on itself.
        whole = row_sizes(space, jacobian.apply) * (mass.rows > 0)
        return max(rates) or space.norm(whole) / space.norm(mass.rows) or 1.0

    def evolving_fields(self, mass: Mass) -> int:
        return int(np.count_nonzero(self.fields.largest(self.space, mass.columns)))

    def _signs_of(self, diagonal: np.ndarray, rows: np.ndarray) -> np.ndarray:
        counts = self._free(np.ones(self.space.size))
        votes = counts * (diagonal < 0), counts * (diagonal > 0)
        negative, positive, weak, total = self.fields.norms(
            self.space, *votes, counts * (abs(diagonal) < CONSTRAINT * rows), counts
        )
        evolves = 2 * weak**2 <= total**2 if self._evolving is None else self._evolving
        return np.where(negative > positive, -1.0, 1.0) * evolves

    def _rows_that_set_values(
        self, jacobian: Matrix, x: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """They are linear, hold their own unknown alone, and are the minority in their field."""
        space, fields, diagonal = self.space, self.fields, jacobian.diagonal()
        rest = row_sizes(space, lambda vector: jacobian.apply(vector) - diagonal * vector)
        is_alone = (rest <= EXACT**0.5 * rows) & (diagonal != 0)
        alone, total = fields.norms(space, is_alone, np.ones(space.size))
        is_alone &= (2 * alone**2 < total**2)[fields.labels]
        if not space.any(is_alone.any()):
            return np.zeros(0, int)
        step = PROBE * scale(space, fields, x) * (1 + abs(space.random(1)[0]))
        # An operator that follows x must find it back where it was.
        change = self._function(x + step) - self._function(x)
        return np.flatnonzero(is_alone & (abs(change - diagonal * step) <= EXACT * abs(change)))

    def _free(self, values: np.ndarray) -> np.ndarray:
        if self._dirichlet is not None:
            values[self._dirichlet] = 0
        return values
