"""The polyalgorithm: each row runs until it converges or fails, and after a failure the next.

Two things keep it from doing worse than the user's own iteration. That iteration gets its turn
before anything but the user ends the solve. And a point that passes PETSc's test is settled for.
"""

from typing import Any

import numpy as np

from ..checks.stopping import Verdict
from ..checks.stopping.table import FLOOR
from ..core.events import Kind, Rebuild
from ..core.point import Point, Step
from ..core.protocols import Operator
from ..driver.stepping import Reconsider, SteppingDriver, Stop
from ..errors import Setback, original_error
from ..methods.method import Context, Failure, Start
from ..reasons import Reason
from .rows import HIERARCHY, REFERENCE, ROWS

# These cannot go on from a stored iterate.
NO_RESTART = ("homotopy_first", HIERARCHY, REFERENCE)


class Ladder:
    """``driver`` is that of the ``context``.

    Attributes
    ----------
    row, method
        The name of the one under way, and itself.
    start
        Where that begins, when the ladder is run.
    resorts_at_limits
        Whether the user's own iteration gets a turn even after their limit on iterations.
    """

    def __init__(self, context: Context, driver: SteppingDriver, rows: tuple[str, ...]) -> None:
        self._context, self._solve, self._driver, self.rows = context, context.solve, driver, rows
        self._failures: list[Failure] = []
        self._dead_ends: list[tuple[Operator | None, np.ndarray]] = []
        self.enter(rows[0], Start())
        self.first_method = self.method.doing
        self._resumes_from: str | None = None
        self.resorts_at_limits, self.rows_run = False, set[str]()
        # Where the last of our own rows has got to.
        self._here: np.ndarray | None = None

    def enter(self, row: str, start: Start) -> None:
        self.row, self.method, self.start = row, ROWS[row].make(self._context), start

    def prepare_files(self, restart: str | None) -> None:
        """Check where checkpoints are to go, and make ready to go on from one."""
        driver = self._driver
        if driver.checkpoint:
            driver.checkpoints().check_destination(driver.checkpoint)
        if restart and (stored := driver.stage_files.load(restart)):
            self._resume_path(stored.values, stored.vectors)
        else:
            self._resumes_from = restart

    def run(self) -> Stop:
        """From the row under way, until one converges or none is left."""
        driver = self._driver
        stop, setback = self._climb()
        if stop.reason > 0 or driver.is_aborted:
            return stop
        driver.host.clear_reason()
        if settled := driver.settle():
            return settled
        if self._may_resort(stop):
            self._enter_from_guess(REFERENCE)
            last, later_setback = self._climb(only_to_mend=True)
            if last.reason > 0 or driver.is_aborted:
                return last
            driver.host.clear_reason()
            stop, setback = driver.settle() or Stop(stop.verdict), setback or later_setback
        if setback and stop.reason < 0:
            raise setback.error
        return stop

    def _climb(self, only_to_mend: bool = False) -> tuple[Stop, Setback | None]:
        """With ``only_to_mend``, a later row follows only a success that is in doubt."""
        setback = None
        while True:
            self.rows_run.add(self.row)
            self._driver.has_last_resort = self._awaits_reference and self.resorts_at_limits
            try:
                ending = self._run_row()
                if isinstance(ending, Start):
                    self.enter(self._later_rows[0], ending)
                elif not self._go_on_after(ending, only_to_mend):
                    return self._give_up(), setback
            except Reconsider as change:
                self.rows, self.resorts_at_limits = change.rows, not self._solve.settings.checkpoint
                self.enter(self.rows[0], change.start)
                self.start = self.start._replace(doing=self.method.doing)
            except Setback as error:
                name = type(original_error(error.error)).__name__
                self._solve.journal.note(Kind.RAISED, error=name)
                failure = Failure(Reason.DIVERGED_FUNCTION_DOMAIN, self._solve.iterates.best)
                # Where the user's own iteration has failed first, its error is of no account.
                setback = setback or (None if self._failures and self.row == REFERENCE else error)
                if self.row != REFERENCE or not self._go_on_after(failure, only_to_mend):
                    self._failures.append(failure)
                    return self._give_up(), setback
            except Stop as stop:
                return stop.with_traceback(None), setback

    def _run_row(self) -> Failure | Start:
        if path := self._resumes_from:
            self._resumes_from = None
            self._driver.load(path)
            self.start = self.method.restart()
        return self.method.run(self.start)

    @property
    def _awaits_reference(self) -> bool:
        return bool(self._context.reference) and REFERENCE in set(self.rows) - self.rows_run

    def _may_resort(self, stop: Stop) -> bool:
        driver = self._driver
        if not self._awaits_reference or stop.reason == Reason.DIVERGED_FUNCTION_COUNT:
            return False
        if stop.reason == Reason.DIVERGED_MAX_IT:
            is_users = not driver.is_out_of_operators()
            return driver.has_failed(stop.reason) and (self.resorts_at_limits or not is_users)
        return not (stop.verdict.message.startswith(FLOOR) and driver.is_far_from_passing())

    def _enter_from_guess(self, row: str) -> None:
        self.enter(row, Start(self._solve.origin, Rebuild.ROW_BEGUN))
        self.start = self.start._replace(doing=f"{self.method.doing}, from the initial guess")

    def state(self) -> dict[str, Any]:
        settings = self._solve.settings
        is_chosen = settings.operator == "auto" and not settings.chosen_by
        row = "newton" if self.row == REFERENCE else self.row
        return {"row": row, "has_handed_over": self.method.has_handed_over, "is_chosen": is_chosen}

    def restore(self, state: dict[str, Any]) -> None:
        """A row that this solve's options leave out gives way to their first."""
        row = self._own(state["row"])
        self.enter(row or next((e for e in self.rows if e not in NO_RESTART), "newton"), Start())
        self.method.has_handed_over = bool(row) and state["has_handed_over"]

    def _resume_path(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        """Begin with the march or the homotopy that was stored, if the options have its row."""
        if row := self._own(values["row"]):
            self._solve.origin = vectors[0]
            self.enter(row, Start(vectors[0], Rebuild.RESTARTED, path=(values, vectors[1:])))

    @property
    def _later_rows(self) -> tuple[str, ...]:
        return self.rows[self.rows.index(self.row) + 1 :] if self.row in self.rows else ()

    def _own(self, row: str) -> str | None:
        """The row of this ladder that stands for a stored one."""
        names = (row, "homotopy") if row == "diagonal_homotopy" else (row,)
        return next((name for name in names if name in self.rows), None)

    def _go_on_after(self, failure: Failure, only_to_mend: bool) -> bool:
        """Enter the next row that can take over, if there is one."""
        driver = self._driver
        if failure.reason > 0:
            return self._mend(failure.point)
        if self.row == HIERARCHY:
            # It has failed or misled, and all is as in a cold start.
            if stop := driver.settle():
                raise stop
            if self.method.has_handed_over:
                self._enter_from_guess(self._later_rows[0])
            else:
                self.enter(self._later_rows[0], Start())
            return True
        self._failures.append(failure)
        if stop := driver.settle():
            raise stop
        if only_to_mend or driver.host.is_out_of_linear_failures():
            return False
        if driver.acceptable.is_only_tolerance_unmet(driver.best, driver.first_norm):
            raise Stop(Verdict(driver.reason_at_floor, FLOOR), driver.best)
        if self.row != REFERENCE or self._here is None:
            self._here = self.method.defined(failure.point).x.copy()
        here = self._solve.origin if self.row == REFERENCE == self.rows[0] else self._here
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

    def _mend(self, point: Point) -> bool:
        """Go on from a success of the user's own iteration that our test doubts."""
        if self._driver.number > self._driver.host.tolerances().max_it:
            raise Stop(Verdict(Reason.DIVERGED_MAX_IT), point)
        self._failures.append(Failure(Reason.DIVERGED_LINE_SEARCH, point))
        row = "newton" if self._solve.settings.operator == "auto" else "anderson"
        self.method, self.start = ROWS[row].make(self._context), Start(point.x.copy())
        self.start = self.start._replace(doing=self.method.doing)
        return True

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
