"""The polyalgorithm: each row runs until it converges or fails, and after a failure the next."""

from typing import Any

import numpy as np

from ..core.events import Rebuild
from ..core.point import Step
from ..core.protocols import Operator
from ..driver.stepping import SteppingDriver, Stop
from ..methods.method import Context, Failure, Start
from ..reasons import Reason
from .rows import ROWS


class Ladder:
    """``driver`` is that of the ``context``.

    Attributes
    ----------
    row, method
        The name of the one under way, and itself.
    start
        Where that begins, when the ladder is run.
    resumes_from
        A checkpoint to load first.
    """

    def __init__(self, context: Context, driver: SteppingDriver, rows: tuple[str, ...]) -> None:
        self._context, self._solve, self._driver, self.rows = context, context.solve, driver, rows
        self._failures: list[Failure] = []
        self._dead_ends: list[tuple[Operator | None, np.ndarray]] = []
        self.enter(rows[0], Start())
        self.first_method = self.method.doing
        self.resumes_from: str | None = None

    def enter(self, row: str, start: Start) -> None:
        self.row, self.method, self.start = row, ROWS[row].make(self._context), start

    def run(self) -> Stop:
        """From the row under way, until one converges or none is left."""
        try:
            if path := self.resumes_from:
                self.resumes_from = None
                self._driver.load(path)
                self.start = self.method.restart()
            while True:
                ending = self.method.run(self.start)
                if isinstance(ending, Start):
                    self.enter(self._later_rows[0], ending)
                elif not self._go_on_after(ending):
                    return self._give_up()
        except Stop as stop:
            return stop.with_traceback(None)

    def state(self) -> dict[str, Any]:
        return {"row": self.row, "has_handed_over": self.method.has_handed_over}

    def restore(self, state: dict[str, Any]) -> None:
        """A row that this solve's options leave out gives way to their first."""
        row = self._own(state["row"])
        self.enter(row or next(each for each in self.rows if each != "homotopy_first"), Start())
        self.method.has_handed_over = bool(row) and state["has_handed_over"]

    def resume_path(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        """Begin with the homotopy that was stored, if this solve's options have its row."""
        if row := self._own(values["row"]):
            self._solve.origin = vectors[0]
            self.enter(row, Start(vectors[0], Rebuild.RESTARTED, path=(values, vectors[1:])))

    @property
    def _later_rows(self) -> tuple[str, ...]:
        return self.rows[self.rows.index(self.row) + 1 :]

    def _own(self, row: str) -> str | None:
        """The row of this ladder that stands for a stored one."""
        names = (row, "homotopy") if row == "diagonal_homotopy" else (row,)
        return next((name for name in names if name in self.rows), None)

    def _go_on_after(self, failure: Failure) -> bool:
        """Enter the next row that can take over, if there is one."""
        self._failures.append(failure)
        here = self.method.defined(failure.point).x
        if failure.reason == Reason.DIVERGED_LINEAR_SOLVE:
            self._dead_ends.append((self.method.operator, here.copy()))
        for row in self._later_rows:
            x = here if ROWS[row].goes_on else self._solve.origin
            self.enter(row, Start(x, Rebuild.ROW_BEGUN))
            if self.method.can_take_over() and not self._is_dead_end(x):
                doing = self.method.doing + ", from the initial guess" * (x is not here)
                self.start = self.start._replace(doing=doing)
                return True
        return False

    def _is_dead_end(self, x: np.ndarray) -> bool:
        """Whether the row's operator has failed there before."""
        operator = self.method.operator
        ends = (end for failed, end in self._dead_ends if operator and failed is operator)
        return any(not self._solve.space.any((end != x).any()) for end in ends)

    def _give_up(self) -> Stop:
        """The first method's reason is the one that a user of Newton's would expect."""
        (first, *others), record = self._failures, self._context.accelerator.planned
        verdict = self._driver.give_up(Step(record, self._failures[-1].point, None, first.reason))
        words = f"all {len(self._failures)} methods have failed" if others else first.message
        return Stop(verdict._replace(message=words or verdict.message))
