"""What the package raises. Each is raised on every rank."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .reasons import Reason


class SetupError(ValueError):
    """An option or the problem's set-up cannot be used."""


class InnerProductError(SetupError):
    """The inner product does not fit the problem, or is not positive semidefinite."""


class CheckpointError(SetupError):
    """A checkpoint cannot be written, or cannot be read into this solve."""


class ConvergenceError(RuntimeError):
    """A `Stepper` has no point left to propose. ``reason`` says why."""

    def __init__(self, message: str, reason: Reason = Reason.ITERATING) -> None:
        super().__init__(message)
        self.reason = reason


class Setback(Exception):
    """An ``error`` on one method's path, which another's may avoid. The user never sees this."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Abort(BaseException):
    """It carries an ``error`` of the user's past all that catches those of optional work."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class SolverWarning(UserWarning):
    """The solve goes on, but perhaps not as the user meant."""


def original_error(error: BaseException) -> BaseException:
    """The user's own exception. Recent petsc4py wraps it once for each C call that it crosses."""
    petsc = sys.modules.get("petsc4py.PETSc")
    while petsc and isinstance(error, petsc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def users_error(error: BaseException) -> BaseException:
    """The same, out of our own wrappers too."""
    while isinstance(error := original_error(error), Abort | Setback):
        error = error.error
    return error


@contextmanager
def unwrapping() -> Iterator[None]:
    """For an entry point, whose caller gets the user's own exception."""
    try:
        yield
    except BaseException as error:
        if (cause := users_error(error)) is error:
            raise
        raise cause from cause.__cause__


def is_domain_error(error: BaseException, kinds: tuple[type[BaseException], ...]) -> bool:
    """Our own errors are ValueErrors too, but no other x would mend them."""
    cause = original_error(error)
    return isinstance(cause, kinds) and not isinstance(cause, SetupError)
