"""Exceptions that come back through PETSc from a user's callback."""

import sys

from petsc4py import PETSc


def original_error(error: BaseException) -> BaseException:
    """The user's own exception. Recent petsc4py wraps it once for each C call that it crosses."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def is_convergence_error(error: BaseException) -> bool:
    """Whether this is Firedrake's way of saying that an inner solver diverged."""
    firedrake = sys.modules.get("firedrake")
    return firedrake is not None and isinstance(original_error(error), firedrake.ConvergenceError)
