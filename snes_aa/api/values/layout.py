"""A user's value, of one or several parts, as one of the method's long vectors."""

from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ... import collective
from ...collective import Communicator
from ...core.bounds import Box, checked_box
from ...core.fields import Fields
from ...core.space import Space
from ...errors import SetupError
from . import leaves
from .structure import Structure


class TurnedComplex(SetupError):
    """As a fractional power of a negative number does in Python."""


class Layout:
    """That of ``x``, wide enough in type for its ``image`` too, which errors call ``name``.

    With ``comm``, each array is this rank's piece of a longer one. Otherwise arrays, and numbers
    always, are the same on all ranks.

    Attributes
    ----------
    ranges
        Each part's place in the long vector, with complex entries counted once.
    shares
        For each part, 1 over the number of ranks that hold the same copy of it.
    resolution
        The relative rounding error of the coarsest part.
    """

    def __init__(
        self,
        x: Any,
        image: Any,
        comm: Communicator | None,
        complex_coefficients: bool,
        name: str = "g(x)",
    ) -> None:
        self.comm = comm or leaves.comm_of(x)
        self.parts = collective.on_all(self.comm, partial(leaves.split, x, "x"))
        self.structure = Structure(x, "x")
        self.shares = []
        for part in self.parts:
            ranks = part.comm.size if part.comm else self.comm.size if comm and part.shape else 1
            self.shares.append(ranks / self.comm.size)

        self._dtypes = self._types(self.parts, self._checked_parts(image, name))
        self._own_types = self._types(self.parts, self.parts)
        self.resolution = max(float(np.finfo(dtype).eps) for dtype in self._dtypes)
        is_complex = any(dtype.kind == "c" for dtype in self._dtypes)
        self.scalar = np.dtype(complex if is_complex else float)
        self.reals_per_entry = 2 if is_complex and not complex_coefficients else 1
        ends = list(accumulate((len(part.entries()) for part in self.parts), initial=0))
        self.ranges = [slice(*pair) for pair in pairwise(ends)]
        dtype = float if self.reals_per_entry == 2 else self.scalar
        self.space = Space(ends[-1] * self.reals_per_entry, dtype, self.comm)
        self.space.is_real, self.space.resolution = not is_complex, self.resolution
        if not sum(self.space.sizes):
            raise SetupError("x has no entries")

    def flatten(self, value: Any, name: str) -> np.ndarray:
        """A new long vector. Errors call the value ``name``."""
        pieces = [part.entries() for part in self._checked_parts(value, name)]
        pairs = zip(pieces, self._dtypes, strict=True)
        if self.space.any(any(p.dtype.kind == "c" != dtype.kind for p, dtype in pairs)):
            raise TurnedComplex(f"{name} is complex, but was real at first. Start from a complex x")
        return np.concatenate(pieces, dtype=self.scalar).view(self.space.dtype)

    def value(self, vector: np.ndarray) -> Any:
        """A new value of the user's kind."""
        entries, items = vector.view(self.scalar), []
        for part, place, dtype in zip(self.parts, self.ranges, self._dtypes, strict=True):
            piece = entries[place] if dtype.kind == "c" else entries[place].real
            with np.errstate(over="ignore"):
                items.append(part.like(piece.astype(dtype, copy=False)))
        return self.structure.build(iter(items))

    def rounded(self, vector: np.ndarray) -> np.ndarray:
        """As the user's map will see it, in the precision of the user's value."""
        is_exact = self.resolution <= self.space.epsilon
        return vector if is_exact else self.flatten(self.value(vector), "x")

    def entries(self, given: Any, name: str, default: float) -> np.ndarray:
        """A number for each entry, from one number, a value like x, or one such for each part."""
        items = self.structure.spread(given, name)

        def gather() -> np.ndarray:
            pairs = zip(
                self.parts, (default if item is None else item for item in items), strict=True
            )
            return np.concatenate([leaves.entries_for(part, item, name) for part, item in pairs])

        return collective.on_all(self.comm, gather) * 1.0

    def box(self, bounds: Any) -> Box:
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise SetupError("bounds must be a pair (lower, upper), either of which may be None")
        lower = self.entries(bounds[0], "the lower bound", -np.inf).real
        upper = self.entries(bounds[1], "the upper bound", np.inf).real
        return checked_box(self.space, lower, upper, self.reals_per_entry)

    def spread(self, per_entry: np.ndarray) -> np.ndarray:
        return np.repeat(per_entry, self.reals_per_entry)

    def fields(self) -> Fields:
        """One for each part of a tuple or dict, or for each of a mixed Function's own."""
        names: list[str] = []
        labels = []
        for given, part in zip(self.structure.names(), self.parts, strict=True):
            own = part.fields()
            is_mixed = isinstance(part, leaves.FunctionValue) and len(part.space) > 1
            if self.structure.has_parts and not is_mixed:
                name = part.sample.name() if isinstance(part, leaves.FunctionValue) else "unnamed"
                own = Fields([given or name], np.zeros_like(own.labels))
            labels.append(own.labels + len(names))
            names += own.names
        return Fields(names, self.spread(np.concatenate(labels)))

    def fits(self, x: Any, image: Any = None) -> bool:
        """Whether these would be laid out alike. Without its image, x may be as given or as
        returned."""
        parts = collective.on_all(self.comm, partial(leaves.split, x, "x"))
        is_same = Structure(x, "x").paths() == self.structure.paths()
        if self.space.any(
            not (is_same and all(a.is_like(b) for a, b in zip(self.parts, parts, strict=True)))
        ):
            return False
        if image is None:
            return self._types(parts, parts) in (self._own_types, self._dtypes)
        return self._types(parts, self._checked_parts(image, "g(x)")) == self._dtypes

    def _types(self, parts: list[leaves.Value], images: list[leaves.Value]) -> list[np.dtype]:
        """A rank's piece may be real, or empty, where another's is complex."""
        dtypes = [part.type_with(image) for part, image in zip(parts, images, strict=True)]
        return [np.result_type(*all) for all in zip(*self.comm.allgather(dtypes), strict=True)]

    def _checked_parts(self, value: Any, name: str) -> list[leaves.Value]:
        def check() -> list[leaves.Value]:
            parts = leaves.split(value, name, self.structure)
            for part, first, path in zip(parts, self.parts, self.structure.paths(), strict=True):
                if part.description != first.description:
                    raise SetupError(
                        f"{name}{path} is {part.description}, but x{path} was {first.description}"
                    )
            return [
                first.aligned(part, name) for part, first in zip(parts, self.parts, strict=True)
            ]

        return collective.on_all(self.comm, check)
