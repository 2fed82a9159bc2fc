"""What a diagnosis has to go on: the record of the solve, and the problem itself."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..checks.differences import Differences
from ..core.events import Kind
from ..core.solve import Solve
from ..errors import original_error

Found = TypeVar("Found")
# More fields than this are examined only together.
MOST_FIELDS = 8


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

    def is_cut_short(self) -> bool:
        """Whether the last solve has met a limit on iterations that is far below PETSc's own."""

    @property
    def is_direct(self) -> bool: ...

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
    first_norm, is_meant_to_stay
        ‖F‖ at the guess when the solve began, and whether no callback can have changed that since.
    is_cut_short
        Whether a linear solve at the guess meets a low limit on its iterations.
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
        self.first_norm, self.is_meant_to_stay = (
            traces[0].function_norm if traces else math.nan,
            False,
        )
        self.is_cut_short = False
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

    def turns(self) -> list[tuple[str, int, int]]:
        """Each method that has run, with its first iteration and the one after its last."""
        begun, count = [(self.method, 0)], len(self.traces)
        rows = (event for event in self.events if event.kind is Kind.ROW_BEGUN)
        begun += [(event.details["doing"], min(event.iteration, count)) for event in rows]
        ends = [start for _, start in begun[1:]] + [count]
        return [(method, start, end) for (method, start), end in zip(begun, ends, strict=True)]

    @property
    def has_resorted(self) -> bool:
        """Whether the user's own iteration has had the last turn, after another method."""
        return len(turns := self.turns()) > 1 and turns[-1][0].startswith("your own")

    def left_by_a_solve(self, x: np.ndarray) -> float:
        """The share of F there that one linear solve leaves. It is infinite if that fails."""
        if not (self.linear and self.linear.set_up(x)):
            return 0.0
        rhs, norm = self.free(self.subject.function(x)), self.space.norm
        left = norm(self.free(self.linear.apply(self.linear.solve(rhs))) - rhs) / (norm(rhs) or 1)
        return math.inf if math.isnan(left) else left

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

    @property
    def is_snes(self) -> bool:
        return self.settings.prefix is not None

    @property
    def continuation(self) -> str:
        """The means to raise a load by degrees."""
        return "snes_aa.continuation" if self.is_snes else "a loop of solves"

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
