"""The polyalgorithm: each row runs until it fails, and then the next. The driver ends a solve."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NoReturn

import numpy as np

from ..core.events import Cause, Kind
from ..core.point import Point, Step
from ..core.protocols import Operator, Stop
from ..methods.method import Patience, Solve, Start, Strategy
from ..reasons import Reason
from .combinators import AFTER_NEWTONLS, WITHIN_LADDER, Promotion
from .rows import ROWS
from .stable import Root, StableTarget

# The stopping rules' verdicts that another row may overturn. The last is for a w of zero.
STALLS: tuple[int, ...] = (Reason.DIVERGED_LOCAL_MIN,)
FLOORS = (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LINEAR_SOLVE)


class Ladder:
    """``finish`` is the host's own Newton solver, which takes over from any row below
    ``newton_tol``. It returns only if it has failed.

    Attributes
    ----------
    row, promoted
        The row under way, and the one that it has handed over to, if any.
    root
        With -snes_aa_target stable, the one that is returned.
    """

    def __init__(
        self,
        solve: Solve,
        rows: tuple[str, ...],
        finish: Callable[[Promotion], None] | None = None,
    ) -> None:
        self._solve, self._rows, self._finish = solve, rows, finish
        accelerator = solve.accelerator
        self._guess = solve.driver.guess
        self._to_finish = Promotion(AFTER_NEWTONLS, accelerator.settings.newton_tol)
        self._start: Start | None = Start()
        self._failures: list[Step] = []
        self._target = StableTarget(solve) if accelerator.settings.target == "stable" else None
        self.root: Root | None = None
        self._tried: set[object] = set()
        self._dead_ends: list[tuple[Operator | None, np.ndarray]] = []
        self.promoted: str | None = None
        self._promotion: Promotion
        self._enter(rows[0])
        self._first_operator = self._strategy.operator and self._strategy.operator.name

    def run(self) -> NoReturn:
        start = self._start
        while True:
            try:
                if start is None:
                    raise self._give_up()
                start = self._attempt(start)
            except Stop as stop:
                if self._target is None:
                    raise
                if stop.reason < 0 and (root := self._target.fallback):
                    raise self._settle_on(root) from None
                if stop.reason < 0 or stop.reason == Reason.CONVERGED_ITS:
                    raise
                start = self._after_root(self._target, stop.reason)

    @property
    def first_method(self) -> str:
        return ROWS[self._rows[0]].doing.format(operator=self._first_operator)

    def correction(self, point: Point) -> int:
        """The map of the strategy under way."""
        return self._strategy.map.correction(point)

    def state(self) -> dict[str, Any]:
        return {
            "row": self.row,
            "promoted": self.promoted,
            "promotion": asdict(self._promotion),
            "strategy": self._strategy.state(),
            "newton_tol_factor": self._to_finish.threshold / (self._newton_tol or 1),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """A row that this solve's options leave out gives way to their first."""
        self._to_finish.threshold = self._newton_tol * (state["newton_tol_factor"] or 1)
        self._start = Start(cause=Cause.RESTARTED)
        if state["row"] not in self._rows:
            return self._enter(next(row for row in self._rows if ROWS[row].leads_to != ""))
        self._enter(state["row"])
        self._promotion = replace(self._promotion, **state["promotion"])
        if state["promoted"]:
            self.promoted, self._strategy = state["promoted"], self._make(state["promoted"])
        elif ROWS[self.row].leads_to and ROWS[self.row].from_guess:
            # A march or a path is not stored, and begins again.
            self._start = Start(self._guess, Cause.RESTARTED)
        self._strategy.restore(state["strategy"])

    def resume_path(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        """Begin with the homotopy that was stored, if this solve's options have its row."""
        if (name := values["row"]) in self._rows:
            self._enter(name)
            self._guess = vectors[0]
            self._start = Start(self._guess, Cause.RESTARTED, path=(values, vectors[1:]))

    def _follow(self, strategy: Strategy, start: Start) -> Step | None:
        """The step at which it fails, if it does."""
        accelerator, driver = self._solve.accelerator, self._solve.driver
        row = ROWS[self.promoted or self.row]
        doubts = STALLS if row.trusts_floor else STALLS + FLOORS
        if self.row == self._rows[-1] and not (self.promoted and ROWS[self.row].promotion):
            doubts = ()
        if start.x is None:
            self._try_to_finish()
        for step in strategy.steps(start):
            if step.failure:
                return step
            if strategy.operator and not driver.operators_built:
                # A floor may be only that of an operator from an earlier solve.
                if driver.after_step(step, doubts=STALLS + FLOORS):
                    strategy.operator.forget()
            elif driver.after_step(step, doubts=doubts):
                return strategy.stalled(Kind.ITERATION_STALLED, accelerator.best)
            self._try_to_finish()
            if row.promotion and (last := self._try_to_promote(row.promotion)):
                return last
        return None

    def _attempt(self, start: Start) -> Start | None:
        """Run the strategy under way. Returns the start of the next, if there is one."""
        if last := self._follow(self._strategy, start):
            return self._after_failure(last)
        start = self._strategy.successor
        if start.is_new_guess and start.x is not None:
            self._guess = start.x
        if name := ROWS[self.row].leads_to:
            self.promoted, self._strategy = name, self._make(name)
            return start._replace(doing=ROWS[name].doing)
        self._enter(self._rows[self._rows.index(self.row) + 1])
        return start

    def _after_failure(self, last: Step) -> Start | None:
        """Go back from a promotion, or else on to the next row."""
        here = last.point
        if not math.isfinite(here.function_norm):
            here = self._solve.accelerator.best
        if self.promoted and ROWS[self.row].promotion:
            self.promoted, self._strategy = None, self._make(self.row)
            return Start(here.x, Cause.ROW_BEGUN, doing=ROWS[self.row].doing)
        self._failures.append(last)
        self._tried.add(ROWS[self.row].strategy)
        if last.failure == Reason.DIVERGED_LINEAR_SOLVE:
            self._dead_ends.append((self._strategy.operator, here.x.copy()))
        return self._next_row(here)

    def _next_row(self, here: Point) -> Start | None:
        for name in self._rows[self._rows.index(self.row) + 1 :]:
            row = ROWS[name]
            # Only a row that is there for that purpose can begin where F is not defined.
            is_defined = math.isfinite(here.function_norm) or row.finds_start
            is_new = row.strategy not in self._tried or not row.leads_to
            if not (is_defined and is_new and row.needs(self._solve)):
                continue
            self._enter(name)
            x = self._guess if row.from_guess else here.x
            # A row that only leads in shifts the operator, or moves the start.
            if row.leads_to or not self._is_dead_end(x):
                doing = row.doing + ", from the initial guess" * row.from_guess
                return Start(x, Cause.ROW_BEGUN, doing=doing)
        return None

    def _give_up(self) -> Stop:
        """The first method's reason is the one that a user of Newton's would expect."""
        failures, accelerator = self._failures, self._solve.accelerator
        words = f"all {len(failures)} methods have failed" * (len(failures) > 1)
        reason = failures[0].failure if failures else Reason.DIVERGED_LINE_SEARCH
        point = failures[-1].point if failures else accelerator.best
        return self._solve.driver.give_up(Step(accelerator.planned, point, None, reason), words)

    def _after_root(self, target: StableTarget, reason: int) -> Start | None:
        """End the solve if the root will do. Otherwise let the flow find another."""
        driver, guess = self._solve.driver, self._guess
        root = target.judge(driver.reopen(), reason, guess, ROWS[self.row].follows_flow)
        if root.is_safe:
            raise self._settle_on(root)
        flow = next((name for name in self._rows if ROWS[name].follows_flow), None)
        if flow is None:
            return None
        has_flowed = self._rows.index(flow) <= self._rows.index(self.row)
        self._enter(flow)
        if has_flowed or target.is_same(root.point, guess):
            return target.departure(root, guess)
        return Start(guess, Cause.ROW_BEGUN, doing=f"{ROWS[flow].doing}, from the initial guess")

    def _settle_on(self, root: Root) -> Stop:
        self.root = root
        return self._solve.driver.settle_on(root.point, root.reason)

    def _is_dead_end(self, x: np.ndarray) -> bool:
        """Whether the row's operator has failed there before."""
        space, operator = self._solve.accelerator.space, self._strategy.operator
        ends = (end for failed, end in self._dead_ends if failed is operator)
        return any(not space.any((end != x).any()) for end in ends)

    def _try_to_promote(self, name: str) -> Step | None:
        """The step at which that row fails, or None if it does not take over."""
        if not self._promotion.is_due(norm := self._solve.accelerator.current.norm):
            return None
        self._promotion.tighten(norm)
        before, self._strategy, self.promoted = self._strategy, self._make(name), name
        if not (last := self._follow(self._strategy, Start(doing=ROWS[name].doing))):
            self._strategy, self.promoted = before, None
        return last

    def _try_to_finish(self) -> None:
        if self._finish and (self.promoted or ROWS[self.row].leads_to is None):
            while self._to_finish.is_due(self._solve.accelerator.current.norm):
                self._finish(self._to_finish)

    def _enter(self, name: str) -> None:
        self.row, self.promoted, self._strategy = name, None, self._make(name)
        self._promotion = Promotion(WITHIN_LADDER, compounds=True)

    def _make(self, name: str) -> Strategy:
        row = ROWS[name]
        return row.strategy(self._solve, Patience(row.patience, row.poor_steps))

    @property
    def _newton_tol(self) -> float:
        return self._solve.accelerator.settings.newton_tol
