"""Work that one rank does for all, without leaving the others to hang if it fails."""

import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from .errors import SolverWarning, original_error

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
    result, error = None, None
    if comm.rank == 0:
        try:
            result = work()
        except Exception as raised:
            error = raised
    result, failure = comm.bcast((result, error and _portable(error)))
    if failure is not None:
        raise error or failure
    return result


def on_all(comm: Communicator, work: Callable[[], T]) -> T:
    """Run ``work`` on every rank. If it raises on any, it raises on all."""
    if comm.size == 1:
        return work()
    try:
        result = work()
    except Exception as error:
        errors_of_all(comm, error)
        raise
    for failure in errors_of_all(comm, None):
        raise failure
    return result


def errors_of_all(comm: Communicator, own: Exception | None) -> list[Exception]:
    """What the ranks have raised, in their order."""
    errors = comm.allgather(own and _portable(own)) if comm.size > 1 else [own]
    errors[comm.rank] = own
    return [error for error in errors if error is not None]


def _portable(error: Exception) -> Exception:
    """One that cannot be sent would leave the other ranks waiting. It goes as its nearest
    class that can."""
    cause = original_error(error)
    with suppress(Exception):
        return pickle.loads(pickle.dumps(cause))
    for kind in type(cause).__mro__:
        with suppress(Exception):
            return pickle.loads(pickle.dumps(kind(f"{cause!r}, on another rank")))
    return RuntimeError(repr(cause))


def warn(comm: Communicator, message: str) -> None:
    """Warn once, however many ranks there are."""
    on_root(comm, lambda: warnings.warn(message, SolverWarning, stacklevel=1))
