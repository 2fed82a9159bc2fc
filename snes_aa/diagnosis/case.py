"""What a diagnosis has to go on: the record of the solve, and the problem itself."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..checks.differences import Differences
from ..core.solve import Solve
from ..errors import original_error

Found = TypeVar("Found")


class Trace(NamedTuple):
    """At the end of an iteration: ‖F‖, and the operators built so far."""

    function_norm: float
    operators: int


class Linear(Protocol):
    """The problem's operator and its linear solver."""

    def set_up(self, x: np.ndarray, shift: np.ndarray | None = None) -> bool:
        """Build it there, and say whether that was possible."""

    def apply(self, vector: np.ndarray) -> np.ndarray: ...

    def solve(self, rhs: np.ndarray) -> np.ndarray: ...

    def description(self) -> str:
        """Words on the solver, and on how its last solve ended."""

    def has_nullspace(self) -> bool:
        """Whether the user has told it of one."""


class Subject(Protocol):
    """The problem, on arrays. Whatever cannot be had comes back as NaN."""

    def function(self, x: np.ndarray) -> np.ndarray: ...

    def place(self, field: int, entry: int | None) -> str:
        """Words on where an entry lies. One rank gives it, and only that rank's words count."""

    def undefined_term(self, x: np.ndarray, in_operator: bool) -> str:
        """Words on the term that is not finite there, if that can be told."""


class Case:
    """A solve that has ended at ``best``, for this reason. ``method`` is the first that it tried.

    Attributes
    ----------
    linear, components
        The problem's operator, and the number of interlaced components of each field, if known.
    obstacles
        The names of what the examinations have raised.
    """

    def __init__(
        self,
        subject: Subject,
        solve: Solve,
        best: np.ndarray,
        reason: int,
        message: str,
        method: str,
        traces: list[Trace],
    ) -> None:
        self.subject, self.differences = subject, Differences(solve, subject.function)
        self.space, self.fields, self.settings = solve.space, solve.fields, solve.settings
        self.guess, self.box, self.events = solve.guess, solve.box, solve.journal.events
        self.free, self.inside = solve.free, solve.within_bounds
        self.best, self.reason, self.message = best, reason, message
        self.method, self.traces = method, traces
        self.linear: Linear | None = None
        self.components: tuple[int, ...] = ()
        self.obstacles: list[str] = []

    def tried(self, examination: Callable[..., Found], *arguments: object) -> Found | None:
        """None if it raises. The user is owed the solve's own failure, and not one of ours."""
        try:
            return examination(*arguments)
        except Exception as error:
            # PETSc wraps an interrupt too.
            if not isinstance(cause := original_error(error), Exception):
                raise
            self.obstacles.append(type(cause).__name__)
            return None

    def residual(self, x: np.ndarray) -> np.ndarray:
        """F, with zero wherever it only presses x against a bound."""
        function = self.subject.function(x)
        return np.where(self.box.is_active(x, function), 0, function) if self.box else function

    def nearby(self, x: np.ndarray) -> np.ndarray | None:
        """A point close by with nothing special about it, where F is defined."""
        for share in (1e-2, 1e-4):
            point = self.differences.nudged(x, share)
            if np.isfinite(self.space.norm(self.subject.function(point))):
                return point
        return None

    def option(self, name: str) -> str:
        """One of PETSc's own, as the user types it."""
        prefix = self.settings.prefix
        return name if prefix is None else f"-{prefix}snes_{name}"

    def where(self, badness: np.ndarray) -> tuple[int, str]:
        """The field of the entry where this is greatest, and words on both."""
        comm, entry = self.space.comm, int(np.argmax(badness)) if len(badness) else 0
        local = (badness[entry], int(self.fields.labels[entry])) if len(badness) else (-np.inf, 0)
        found = comm.allgather(local)
        owner = max(range(comm.size), key=lambda rank: found[rank][0])
        field = found[owner][1]
        words = self.tried(self.subject.place, field, entry if comm.rank == owner else None)
        title = f"in {self.fields.title(field)}, " * (len(self.fields.names) > 1)
        return field, title + (comm.allgather(words)[owner] or "at an unknown place")
