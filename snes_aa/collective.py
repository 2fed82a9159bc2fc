"""Work that one rank does for all, without leaving the others to hang if it fails."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from .errors import SolverWarning

T = TypeVar("T")


class Communicator(Protocol):
    """The part of an mpi4py communicator that we use."""

    @property
    def size(self) -> int: ...

    @property
    def rank(self) -> int: ...

    def bcast(self, value: Any, /) -> Any: ...

    def allgather(self, value: Any, /) -> list[Any]: ...

    def Allreduce(self, local: Any, total: Any, /) -> None: ...


class Serial:
    """A communicator of one rank, with no MPI."""

    size, rank = 1, 0

    def bcast(self, value: Any, /) -> Any:
        return value

    def allgather(self, value: Any, /) -> list[Any]:
        return [value]

    def Allreduce(self, local: Any, total: Any, /) -> None:
        total[...] = local


SERIAL = Serial()


def on_root(comm: Communicator, work: Callable[[], T]) -> T:
    """Run ``work`` on rank 0. Every rank gets its result, or its exception."""
    if comm.size == 1:
        return work()
    outcome: tuple[T | None, Exception | None] = (None, None)
    if comm.rank == 0:
        try:
            outcome = (work(), None)
        except Exception as error:
            outcome = (None, error)
    result, failure = comm.bcast(outcome)
    if failure is not None:
        raise outcome[1] or failure
    return result


def on_all(comm: Communicator, work: Callable[[], T]) -> T:
    """Run ``work`` on every rank. If it raises on any, it raises on all."""
    try:
        result = work()
    except Exception as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return result


def warn(comm: Communicator, message: str) -> None:
    """Warn once, however many ranks there are."""
    on_root(comm, lambda: warnings.warn(message, SolverWarning, stacklevel=1))
