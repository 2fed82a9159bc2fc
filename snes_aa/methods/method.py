"""What all strategies have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.events import Cause, Kind
from ..core.point import Point, Step
from ..core.protocols import Driver, Map, Operator, Problem
from ..core.stagnation import Stagnation
from ..reasons import Reason
from .anderson.accelerator import Accelerator
from .operator_map import OperatorMap


class Solve(NamedTuple):
    """What the strategies of one solve share. The ``accelerator`` holds its iterates."""

    problem: Problem
    accelerator: Accelerator
    driver: Driver


class Start(NamedTuple):
    """Where a strategy begins, and why it needs an operator of its own there.

    With no ``x`` it goes on from the current iterate, which at first is the guess. The ``phase`` is
    that of whatever led to ``x``. If it takes over from another, ``doing`` has the words for that.
    ``time`` is a first pseudo-time step. An x that ``is_new_guess`` serves later rows too.
    ``path`` is what a checkpoint has kept of a homotopy from ``x``.
    """

    x: np.ndarray | None = None
    cause: Cause | None = None
    phase: str | None = None
    doing: str = ""
    time: float | None = None
    is_new_guess: bool = False
    path: tuple[dict[str, Any], list[np.ndarray]] | None = None


@dataclass(slots=True)
class Patience:
    """A strategy gives up after ``most_stagnant`` operators with no halving of its residual, or
    after ``most_poor`` poor steps in a row."""

    most_stagnant: float = math.inf
    most_poor: float = math.inf
    stagnation: Stagnation = field(default_factory=Stagnation)
    poor: int = 0

    def is_spent_by(self, residual: float, is_poor: bool) -> bool:
        self.stagnation.follow(residual)
        self.poor = self.poor + 1 if is_poor else 0
        return self.stagnation.count >= self.most_stagnant or self.poor >= self.most_poor


class Strategy(ABC):
    """One way of solving, for one attempt.

    Attributes
    ----------
    map
        What gives its w, for those who probe near an iterate.
    successor
        Where the next strategy begins, if this one ends with no failure.
    """

    map: Map
    successor = Start()

    def __init__(self, solve: Solve, patience: Patience) -> None:
        self.problem, self.accelerator, self.driver = solve
        self.patience = patience

    @property
    def operator(self) -> Operator | None:
        return self.map.operator if isinstance(self.map, OperatorMap) else None

    @abstractmethod
    def steps(self, start: Start) -> Iterator[Step]:
        """One for each iteration. It is not resumed after one that has a failure."""

    def state(self) -> dict[str, Any]:
        return {"stagnation": asdict(self.patience.stagnation), "poor": self.patience.poor}

    def restore(self, state: dict[str, Any]) -> None:
        self.patience.stagnation = Stagnation(**state.get("stagnation", {}))
        self.patience.poor = state.get("poor", 0)

    def _announce(self, start: Start) -> None:
        if start.doing:
            doing = start.doing.format(operator=self.operator and self.operator.name)
            self.driver.note(Kind.ROW_BEGUN, doing=doing)

    def _ask(self, start: Start) -> Point:
        self._announce(start)
        point = self.accelerator.ask(start.x)
        if start.phase:
            self.accelerator.planned.phase = start.phase
        return point

    def _tell(self, failure: int, is_new_map: bool = False) -> Step:
        return self.accelerator.tell(failure, self.problem.why_not_finite, is_new_map)

    def stalled(self, kind: Kind, point: Point) -> Step:
        """The last step of a strategy that gets no further than ``point``."""
        self.driver.note(kind)
        return Step(self.accelerator.planned, point, None, Reason.DIVERGED_LINE_SEARCH)
