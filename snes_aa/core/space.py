"""The method's view of its host: this rank's entries, sums over the ranks, and timers."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..collective import SERIAL, Communicator

# A block of this size is still in cache when a second product reads it. By judgement.
BLOCK_BYTES = 1 << 20
# A difference of no more than so many roundings of its terms says nothing. By judgement.
ROUNDINGS = 16
# As many random vectors as a probe of an operator takes.
RANDOM_KEPT = 3


class Timers(NamedTuple):
    """A context manager for each section of an iteration."""

    orthogonalise: AbstractContextManager[Any] = nullcontext()
    fit: AbstractContextManager[Any] = nullcontext()
    combine: AbstractContextManager[Any] = nullcontext()
    checkpoint: AbstractContextManager[Any] = nullcontext()


UNTIMED = Timers()


class Space:
    """Long vectors, of which this rank holds ``size`` entries as a NumPy array."""

    def __init__(
        self, size: int, dtype: Any = float, comm: Communicator = SERIAL, timers: Timers = UNTIMED
    ) -> None:
        self.size, self.dtype, self.comm, self.timers = size, np.dtype(dtype), comm, timers
        self.sizes: list[int] = comm.allgather(size)
        # The rounding of our own arithmetic, and of the x and F of the user, who may have less.
        self.epsilon = self.resolution = float(np.finfo(self.dtype).eps)
        # uᴴv on this rank. The method is the quicker to call, but does not conjugate.
        self.dot: Callable[..., Any] = np.vdot if self.dtype.kind == "c" else np.ndarray.dot
        # False also where each complex entry is seen as two reals.
        self.is_real = self.dtype.kind == "f"
        self.reductions = 0
        self._parallel = comm.size > 1
        # Drawing them costs more than a residual, which tells in a sequence of short solves.
        self.keeps_random, self._random = False, np.empty((0, size), self.dtype)

    def empty(self) -> np.ndarray:
        return np.empty(self.size, self.dtype)

    def random(self, count: int) -> np.ndarray:
        """So many vectors of Gaussian entries, the same at each call. They must not be changed."""
        if count <= len(self._random):
            return self._random[:count]
        generator = np.random.default_rng(self.comm.rank)
        vectors = generator.standard_normal((count, self.size)).astype(self.dtype, copy=False)
        if self.keeps_random and count <= RANDOM_KEPT:
            self._random, vectors.flags.writeable = vectors, False
        return vectors

    def blocks(self, count: int) -> list[slice]:
        """Ranges of entries, so short that ``count`` vectors' parts fit in cache."""
        return _blocks(self.size, self.dtype.itemsize * count)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Sum a short array over the ranks, in place."""
        self.reductions += 1
        if self._parallel:
            self.comm.Allreduce(local.copy(), local)
        return local

    def total(self, value: float) -> float:
        if self._parallel:
            return float(self.sum(np.array([value], float))[0])
        self.reductions += 1
        return float(value)

    def totals(self, values: list[Any]) -> list[float]:
        """Each summed over the ranks, in one reduction."""
        if self._parallel:
            return self.sum(np.array(values, float)).tolist()
        self.reductions += 1
        return list(map(float, values))

    def norm(self, vector: np.ndarray) -> float:
        """The 2-norm."""
        return math.sqrt(self.total(self.dot(vector, vector).real))

    def norms(self, *vectors: np.ndarray) -> list[float]:
        """That of each, in one reduction."""
        return list(map(math.sqrt, self.totals([self.dot(each, each).real for each in vectors])))

    def largest(self, values: np.ndarray) -> float:
        """The greatest modulus on any rank, or NaN if there is one."""
        return self.largest_of([values])[0]

    def largest_of(self, vectors: list[np.ndarray]) -> list[float]:
        """The same for each, in one reduction."""
        local = [float(np.maximum.reduce(abs(each), None, initial=0)) for each in vectors]
        self.reductions += 1
        return np.max(self.comm.allgather(local), 0).tolist() if self._parallel else local

    def any(self, flag: object) -> bool:
        """Whether ``flag`` is true on any rank."""
        return bool(self.total(bool(flag)))


@lru_cache(64)
def _blocks(size: int, bytes_per_entry: int) -> list[slice]:
    width = max(BLOCK_BYTES // bytes_per_entry // 64 * 64, 2048)
    return [slice(start, start + width) for start in range(0, size, width)]
