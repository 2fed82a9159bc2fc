"""Exceptions from a user's callbacks that only mean that x is outside their domain."""

from collections.abc import Callable

from petsc4py import PETSc

from ..core import traps
from ..errors import is_domain_error
from .compat import capi


class Domain:
    """The user has declared these ``kinds``. While it ``is_lenient``, any other counts too.

    ``undeclared`` is the error of another kind that the last call has raised, if there is one.
    """

    def __init__(self, kinds: tuple[type[BaseException], ...]) -> None:
        self.kinds, self.is_lenient = kinds, False
        self.undeclared: Exception | None = None

    def covers(self, error: BaseException) -> bool:
        return is_domain_error(error, self.kinds)

    def is_left_by(self, call: Callable[[], object], x: PETSc.Vec, holds: bool = False) -> bool:
        """Make the call, and say whether it raised on this rank. If it ``holds``, be lenient."""
        holds, self.undeclared = holds or self.is_lenient, None
        locks = capi.read_locks(x) if self.kinds or holds else 0
        try:
            with traps.theirs():
                call()
        except Exception as error:
            if not self.covers(error):
                if not (holds and is_domain_error(error, (Exception,))):
                    raise
                self.undeclared = error
            capi.unlock(x, keep=locks)
            return True
        return False
