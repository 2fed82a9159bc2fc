"""What the package raises. Each is raised on every rank."""

import sys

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


class SolverWarning(UserWarning):
    """The solve goes on, but perhaps not as the user meant."""


def original_error(error: BaseException) -> BaseException:
    """The user's own exception. Recent petsc4py wraps it once for each C call that it crosses."""
    petsc = sys.modules.get("petsc4py.PETSc")
    while petsc and isinstance(error, petsc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def is_domain_error(error: BaseException, kinds: tuple[type[BaseException], ...]) -> bool:
    """Our own errors are ValueErrors too, but no other x would mend them."""
    cause = original_error(error)
    return isinstance(cause, kinds) and not isinstance(cause, SetupError)
