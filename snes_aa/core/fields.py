"""The fields of x, and norms by field."""

from typing import NamedTuple

import numpy as np

from ..errors import SetupError
from ..options import Settings
from .space import Space


class Fields(NamedTuple):
    """The fields' names, and the number of the field of each entry on this rank."""

    names: list[str]
    labels: np.ndarray

    def title(self, field: int) -> str:
        name = self.names[field]
        return f"field {field}" + f" ({name})" * (name not in ("unnamed", str(field)))

    def chosen(self, settings: Settings, option: str = "fields") -> np.ndarray:
        """Whether the option names each field. If it names none, that is all."""
        chosen = np.full(len(self.names), not getattr(settings, option))
        for field in getattr(settings, option):
            known = [
                n for n, name in enumerate(self.names) if field.lower() in (str(n), name.lower())
            ]
            if not known:
                allowed = ", ".join(f"{n} ({name})" for n, name in enumerate(self.names))
                raise SetupError(
                    f"{settings.flag(option)}: there is no field {field}. Allowed: {allowed}"
                )
            chosen[known] = True
        return chosen

    def evolving(self, settings: Settings) -> np.ndarray | None:
        """None if the user has left that to a guess."""
        return self.chosen(settings, "evolving") if settings.evolving else None

    def norms(
        self, space: Space, *vectors: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """A row for each vector, with the 2-norm of each field's part, in one reduction."""
        count = len(self.names)
        sums = np.empty((len(vectors), count))
        for row, vector in enumerate(vectors):
            squares = abs(vector) ** 2 if vector.dtype.kind != "f" else vector * vector
            if weights is not None:
                squares = weights * squares
            sums[row] = np.bincount(self.labels, squares, count) if count > 1 else squares.sum()
        return np.sqrt(space.sum(sums))

    def largest(self, space: Space, vector: np.ndarray) -> np.ndarray:
        """The greatest modulus in each field."""
        return self.largest_of(space, vector)[0]

    def largest_of(self, space: Space, *vectors: np.ndarray) -> np.ndarray:
        """A row of those for each vector, in one reduction."""
        parts = [self.labels == field for field in range(len(self.names))]
        found = space.largest_of([vector[part] for vector in vectors for part in parts])
        return np.reshape(found, (len(vectors), len(parts)))


def one_field(space: Space) -> Fields:
    return Fields(["unnamed"], np.broadcast_to(np.intp(0), space.size))
