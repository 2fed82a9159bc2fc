"""Keeping, rebuilding and changing the operator, for ``lag auto`` and ``operator auto``.

In a turn of Newton's each rebuild gives a new map, on which Anderson starts afresh. In a turn of
Picard's the operator is part of one map, and the history stays.
docs/residual-alone.md has the rules.
"""

import math
from dataclasses import asdict, replace
from typing import Any

from ..method import turns
from ..method.accelerator import Step
from ..method.history import Point
from ..method.renewal import Drift
from ..method.turns import Course, Search, Start, Turn
from .evaluation import Evaluator
from .maps import KSPMap
from .search import Trials
from .workspace import Workspace

# A rebuild is taken to be worth this logarithm of a fall in the residual.
PROMISE = 8.0
# A step on a kept operator may multiply the residual by so much.
GROWTH = 2.0
# A step of Newton's below this share of ‖x‖ that fails at any length has met noise.
LOCAL = 1e-4
# Steps that rounding may hide lead to a rebuild so many times later than other idle ones.
BENEFIT_OF_DOUBT = 8
# An iterative solve aims at this share of the last step's fall, within these limits.
AHEAD, TIGHTEST, FIRST, LOOSEST = 0.5, 1e-4, 5e-2, 0.1


class Steering:
    """A solve calls `choose_point`, `compute_residual` and `follow` at each iteration.

    Attributes
    ----------
    is_new_map
        Whether the residual just computed is of another map than the last one.
    """

    def __init__(self, work: Workspace, evaluator: Evaluator) -> None:
        assert isinstance(evaluator.map, KSPMap)
        self.accelerator, self.evaluator, self.map = work.accelerator, evaluator, evaluator.map
        self.supply, self.trials = work.operators, Trials(evaluator, work.accelerator)
        self.turns, self.course = self.supply.turns, Course(self.supply.first_place)
        self.is_new_map = False
        self._is_auto = self.turns is turns.AUTO
        self._guess = self.accelerator.current.x.copy() if self._is_auto else None
        # Why the operator is to be rebuilt at this iterate, and why the turn is to end.
        self._rebuild: str | None = None
        self._end: str | None = None
        # Whether the operator was built at the iterate.
        self._is_fresh = False
        self._is_poor = self._has_met_noise = self._is_resumed = False
        self._promise = PROMISE
        self.map.lags = True
        self._take_operator()

    @property
    def turn(self) -> Turn:
        return self.course.turn(self.turns)

    def state(self) -> dict[str, Any]:
        return {"turns": len(self.turns), "course": asdict(self.course)}

    def restore(self, state: dict[str, Any]) -> None:
        if state["turns"] == len(self.turns):
            self.course = Course(**state["course"])
            self._take_operator()

    def resume(self) -> None:
        """After a restart. The operator that the stored history belongs to was not stored."""
        self._is_resumed = True

    def arrive(self, point: Point) -> None:
        """In place of `choose_point`, at a point that no step of the method's has led to."""
        self.trials.begin(point)
        self.is_new_map, self._rebuild = True, "the iterate has moved far"

    def choose_point(self, point: Point, failure: int) -> int:
        """F has been found at the end of the step. Move ``point`` if there is a better place.

        Returns 0, or why F failed where it now is.
        """
        self.is_new_map = self._is_poor = False
        self.trials.begin(point)
        if self.accelerator.is_starting:
            return failure
        why, is_resumed, self._end, self._is_resumed = self._end, self._is_resumed, None, False
        if why:
            return self._next_turn(why, self.accelerator.best)
        if not self.turn.search:
            return failure or self._offer_to_newton(point)
        if self._is_auto:
            self.accelerator.planned.phase = "newton"
        if is_resumed:
            return self._retreat("the solve was restarted")
        if self._is_negligible() and not failure:
            self._account(1.0, BENEFIT_OF_DOUBT)
            return 0
        failure = self._judge_fresh(failure) if self._is_fresh else self._judge_kept(failure)
        if failure or self.is_new_map:
            return failure
        if self._rebuild or self.trials.has_rebuilt or self.map.operator.is_unassembled:
            self.course.follow(point.function_norm, self._is_poor)
        if self.course.is_over(self.turns):
            return self._next_turn("steps keep failing", point)
        return 0

    def compute_residual(self, point: Point) -> int:
        """Fill its w. Returns 0, or why that failed with every operator that is left."""
        while failure := self._solve_for_newton() if self.turn.search else self._solve_for_picard():
            if not (self._is_exact() and self.map.has_built):
                self.map.rtol, self._rebuild = 0.0, "the linear solve failed"
                continue
            # Within a turn of Picard's, the method itself can step back.
            is_stuck = self.turn.search or self.accelerator.is_starting or self.is_new_map
            if is_stuck and self.course.has_next(self.turns):
                failure = self._next_turn("the linear solve failed", point)
            if failure:
                break
        if self.is_new_map or self.accelerator.is_starting:
            self.accelerator.set_bare(bool(self.turn.search))
        return failure

    def follow(self, step: Step) -> Step:
        """Take note of the method's verdict. It may not give up while there are turns left."""
        if not step.measured:
            self.map.operator.wear.drift = Drift()
        if not self.turn.search:
            self.course.follow(step.point.norm, is_poor=not step.measured)
        is_over = step.failure or (not self.turn.search and self.course.is_over(self.turns))
        if is_over and self.course.has_next(self.turns) and math.isfinite(step.point.norm):
            self._end = "the iteration failed" if step.failure else "the iteration has stalled"
            return replace(step, failure=0)
        return step

    def overrules_floor(self) -> bool:
        """A floor may be only that of an old operator, or of Picard's where it is degenerate."""
        if not self.map.operators_built:
            self.map.operator.forget()
            return True
        if self._is_auto and not self.turn.search and self.course.has_next(self.turns):
            self._end = "the iteration has stalled"
        return self._end is not None

    def finish(self, has_converged: bool) -> None:
        stays = has_converged and not (self._is_auto or self.course.has_returned)
        self.supply.first_place = self.course.place if stays else 0
        if self._is_auto and not self.turn.search:
            self.map.operator.release()
        elif not has_converged:
            self.map.operator.forget()

    def _judge_fresh(self, failure: int) -> int:
        search, current = self.turn.search, self.accelerator.current
        assert search is not None
        was_exact = self._is_exact()
        length, fall = self.trials.search(failure, search)
        if not length and not was_exact:
            self.map.rtol = 0.0
            return self._retreat("an inexact step failed")
        if not length and current.norm < LOCAL * self.accelerator.size:
            # The stopping test needs a few steps to find the floor.
            self._has_met_noise = True
            self._rebuild = "the residual grew" if self.trials.has_rebuilt else None
            return self.trials.move_to(current.x + current.w)
        if not length:
            return self._next_turn("the step failed", current)
        self._is_poor = self.course.is_poor(current.norm, length, fall)
        if length < 1:
            self._note(f"step shortened to {length:.2g}")
            self._rebuild = "the step was shortened"
        elif self.trials.has_rebuilt:
            self._note("operator built: the residual grew")
        else:
            self._account(fall)
            if search in (Search.FUNCTION, Search.NONE) and fall > 0.1:
                self._rebuild = "progress is slow"
        return 0

    def _judge_kept(self, failure: int) -> int:
        fall = self.trials.fall(failure)
        # The method's own remedy, which is to drop the history of earlier solves, is the cheaper.
        if not fall < GROWTH and not self.accelerator.carries_history:
            return self._retreat("the residual grew")
        self._account(fall)
        return self._retreat(self._rebuild) if self._rebuild and not fall < 1 else failure

    def _account(self, fall: float, slack: float = 1) -> None:
        """Enter a step in the operator's account, and choose the next linear tolerance."""
        operator, progress = self.map.operator, -math.log(min(max(fall, 1e-16), GROWTH))
        operator.wear.of_operator.add(1 + self.map.work, progress, operator.cost, self._promise)
        if operator.wear.of_operator.is_due(slack * operator.cost):
            self._rebuild = "progress is slow"
        elif operator.needs_preconditioner:
            self._rebuild = "the linear solves are slow"
        if self.map.rtol:
            self.map.rtol = min(max(AHEAD * fall, TIGHTEST), LOOSEST)

    def _is_negligible(self) -> bool:
        """Whether rounding or noise may hide what the step has done."""
        share = LOCAL if self._has_met_noise else self.accelerator.space.epsilon ** (2 / 3)
        return self.accelerator.current.norm <= share * self.accelerator.size

    def _is_exact(self) -> bool:
        """Whether the last linear solve was all that the user asked of one."""
        operator = self.map.operator
        return operator.is_direct or not (self.map.is_loose or operator.wear.keeps_preconditioner)

    def _retreat(self, why: str) -> int:
        """Rebuild at the last iterate, unless that is worse than the best on both counts."""
        current, best = self.accelerator.current, self.accelerator.best
        self._note("step rejected")
        self._rebuild = why
        return self.trials.move_to(
            (best if best.function_norm < current.function_norm else current).x
        )

    def _next_turn(self, why: str, here: Point) -> int:
        self.course.advance()
        self._take_operator()
        self.is_new_map, self._rebuild = True, "a turn begins"
        if self.turn.start is Start.HERE or self._guess is None:
            self._note(f"{why}; {self._description()}")
            return self.trials.move_to(here.x)
        self._note(f"{why}; {self._description()}, from the initial guess")
        return self.trials.move_to(self._guess)

    def _description(self) -> str:
        if not self._is_auto:
            return "now keeping the operator" if self.turn.search else "now following the operator"
        kind = "Newton's" if self.turn.search else "Picard's"
        return f"now {kind} iteration, with {self.map.operator.name}"

    def _take_operator(self) -> None:
        self.map.use(self.supply.for_turn(self.evaluator.snes, self.turn))
        self.map.rtol = FIRST if self.turn is self.turns[0] and self.turn.search else 0.0
        self.trials.may_rebuild = True

    def _offer_to_newton(self, point: Point) -> int:
        """Now and then try one full step of Newton's. If it fails, Picard's history is intact."""
        is_due = self.turns[0].search and self.course.should_try_newton(
            self.accelerator.current.norm
        )
        if not is_due or self._is_negligible():
            return 0
        start, self.course.has_returned = point.x.copy(), True
        self._take_operator()
        if (fall := self.trials.full_step()) < self.turn.contraction:
            self.course.begin_turn()
            self._note(f"a full step works; {self._description()}")
            self.is_new_map, self._is_fresh = True, False
            self._account(fall)
            return 0
        self.course.has_returned = False
        self._take_operator()
        self.map.operator.wear.drift = Drift()
        return self.trials.move_to(start)

    def _solve_for_newton(self) -> int:
        operator, trials = self.map.operator, self.trials
        if not (self._rebuild or operator.is_built):
            self._rebuild = "there was none"
        if not self._rebuild:
            failure = trials.solve()
            self._is_fresh = operator.is_unassembled or trials.has_rebuilt
            self.is_new_map |= self._is_fresh
            if failure or self.is_new_map or not self._has_grown():
                return failure
            self._rebuild = "the steps are growing"
        if self.turn.search is Search.FULL_STEP and operator.is_built:
            # The user's operator may be no Jacobian, and then a rebuild brings far less.
            self._promise = min(max(2 * operator.wear.of_operator.progress, 1), PROMISE)
        self._note(f"operator built: {self._rebuild}")
        self._rebuild, self.is_new_map, self._is_fresh = None, True, True
        return trials.solve(rebuilds=True, is_whole=not self.map.rtol)

    def _has_grown(self) -> bool:
        accelerator = self.accelerator
        if accelerator.is_starting or accelerator.carries_history or self._is_negligible():
            return False
        return self.trials.norm() > GROWTH * accelerator.current.norm

    def _solve_for_picard(self) -> int:
        operator, is_forced, self._rebuild = self.map.operator, bool(self._rebuild), None
        drift = operator.wear.drift
        if is_forced or operator.is_unassembled or not operator.is_built:
            failure, change = self.trials.solve(rebuilds=True, is_whole=is_forced), math.nan
        elif drift.is_due() and not self.accelerator.is_starting:
            failure, change = self.trials.solve_and_compare()
        else:
            return self.trials.solve()
        drift.rebuilt(change)
        # A probe must see the map as the iteration does.
        self.map.is_frozen = drift.interval > 1
        return failure

    def _note(self, event: str) -> None:
        self.accelerator.planned.note(event)
