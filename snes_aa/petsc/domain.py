"""Exceptions from a user's callbacks that only mean that x is outside their domain."""

from collections.abc import Callable

from petsc4py import PETSc

from ..errors import is_domain_error
from .compat import capi


class Domain:
    def __init__(self, kinds: tuple[type[BaseException], ...]) -> None:
        self.kinds = kinds

    def covers(self, error: BaseException) -> bool:
        return is_domain_error(error, self.kinds)

    def is_left_by(self, call: Callable[[], object], x: PETSc.Vec) -> bool:
        """Make the call, and say whether it raised one of them on this rank."""
        locks = capi.read_locks(x) if self.kinds else 0
        try:
            call()
        except Exception as error:
            if not self.covers(error):
                raise
            capi.unlock(x, keep=locks)
            return True
        return False
