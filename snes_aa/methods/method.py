"""What all methods have in common. Each is a whole algorithm, which converges or fails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.events import Kind, Rebuild
from ..core.mass import Shift
from ..core.point import Point, Step
from ..core.protocols import Map, Operator, Problem
from ..core.solve import Solve
from ..reasons import Reason
from ..records import Record
from .anderson.accelerator import Accelerator
from .operator_map import OperatorMap
from .predictor import Predictor


class Start(NamedTuple):
    """Where a method begins, and why it needs an operator of its own there.

    With no ``x`` it goes on from the current iterate, which at first is the guess. The ``phase`` is
    that of whatever led to ``x``. If it takes over from another, ``doing`` has the words for that.
    ``time`` is a march's first step, and ``bound`` the distance at which it has run away. ``path``
    is what a checkpoint has kept of a march or a homotopy. The operator is to keep the ``shift``.
    If it ``is_under_way``, the point is that of the open iteration, and F is known there.
    """

    x: np.ndarray | None = None
    cause: Rebuild | None = None
    phase: str | None = None
    doing: str = ""
    time: float | None = None
    path: tuple[dict[str, Any], list[np.ndarray]] | None = None
    is_under_way: bool = False
    bound: float = math.inf
    shift: Shift | None = None


class Failure(NamedTuple):
    """Why a method has ended, and where another may go on."""

    reason: int
    point: Point
    message: str = ""


class Driver(Protocol):
    """Counts, tests and reports. It ends a method that converges, or meets a limit, by raising."""

    @property
    def best(self) -> Point:
        """The point with the least ‖F‖ so far."""

    def tolerance(self, first_norm: float) -> float:
        """The norm that the user's tolerances ask for, after this one at the guess."""

    def reduction_left(self, function_norm: float) -> float:
        """The factor by which ‖F‖ has yet to fall, or 0 if that is not known."""

    def can_afford(self, function_norm: float, contraction: float) -> bool:
        """Whether steps that contract so would get from this ‖F‖ to the end within the limit."""

    def begin_step(self, point: Point) -> int:
        """Find F at the end of a new step."""

    def after_function(self, point: Point, failure: int) -> int:
        """The point is chosen: test F, and call the user's hook, which may move it."""

    def take(self, step: Step, map: Map) -> Failure | None:
        """Test, monitor and log an iterate of this map. Says if the method cannot go on."""

    def after_side_step(
        self, record: Record, point: Point, size: float, tests: bool = False
    ) -> None:
        """Monitor and log a point that cannot be the solution. Its w is the step to it."""

    def after_stage(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        """A path has got this far, which a checkpoint may keep. The first vector is its guess."""


class Context(NamedTuple):
    """What the methods of one solve work with. The ``predictor`` knows of earlier solves.

    The ``reference`` runs the user's own iteration, from the guess or from a point under way.
    """

    solve: Solve
    problem: Problem
    driver: Driver
    accelerator: Accelerator
    predictor: Predictor | None = None
    reference: Callable[[Point | None], Failure] | None = None


class Method(ABC):
    """One way of solving, for one attempt.

    Attributes
    ----------
    map
        What gives its w, for those who probe near an iterate.
    doing
        What the monitor says when it takes over.
    has_handed_over
        For one that is made of two, whether the second is under way.
    """

    map: Map
    doing: str
    has_handed_over = False

    def __init__(self, context: Context) -> None:
        self.solve, self.problem, self.driver, self.accelerator, *_ = self.context = context
        self.iterates, self.note = self.solve.iterates, self.solve.journal.note

    @property
    def operator(self) -> Operator | None:
        return self.map.operator if isinstance(self.map, OperatorMap) else None

    def can_take_over(self) -> bool:
        """Whether it is worth running after another has failed."""
        return math.isfinite(self.driver.best.function_norm)

    def restart(self) -> Start:
        """Where it begins, in a solve that was stored while it was under way."""
        return Start(cause=Rebuild.RESTARTED)

    def defined(self, point: Point) -> Point:
        """That one, or the best iterate if F has failed there."""
        return point if math.isfinite(point.function_norm) else self.iterates.best

    @abstractmethod
    def run(self, start: Start) -> Failure | Start:
        """It returns only if it has failed, or has found a start for another method."""

    def _announce(self, start: Start) -> None:
        if start.doing:
            self.note(Kind.ROW_BEGUN, doing=start.doing)

    def _give_up(self, kind: Kind, point: Point) -> Failure:
        self.note(kind)
        return Failure(Reason.DIVERGED_LINE_SEARCH, point)


class IterativeMethod(Method):
    """One whose points are the solve's iterates, and which so can converge."""

    @abstractmethod
    def steps(self, start: Start) -> Iterator[Step]:
        """One for each iteration. It is not resumed after one that has a failure."""

    def run(self, start: Start) -> Failure | Start:
        """A method with no steps to offer hands its start back."""
        for step in self.steps(start):
            if failure := self.driver.take(step, self.map):
                return failure
        return start

    def _ask(self, start: Start) -> Point:
        self._announce(start)
        point = self.accelerator.ask(start.x)
        if start.phase:
            self.accelerator.planned.phase = start.phase
        return point

    def _tell(self, failure: int, is_new_map: bool = False) -> Step:
        return self.accelerator.tell(failure, self.problem.why_not_finite, is_new_map)

    def _last_step(self, kind: Kind, point: Point) -> Step:
        """For a method that gets no further than ``point``."""
        return Step(self.accelerator.planned, point, None, self._give_up(kind, point).reason)
