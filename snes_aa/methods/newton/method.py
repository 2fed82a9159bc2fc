"""Newton's method with a lagged operator, whose age Anderson acceleration makes up for.

    for k = 0, 1, …
        A = F′(x), if the reuse rule says so
        solve Aw = −F(x), to the forcing term
        if A is current:  x ← x + tw, with t from the line search
        else:             x ← Anderson's step from x and w

This is Shamanskii's method, with an adaptive lag. Each new A is a new map, on which Anderson's
history begins afresh.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...core.events import Cause, Kind
from ...core.fields import one_field
from ...core.point import Point, Step
from ..method import Patience, Solve, Start, Strategy
from ..operator_map import OperatorMap
from .forcing import EXACT, Forcing
from .line_search import Accepted, Armijo, Line
from .reuse import BENEFIT_OF_DOUBT, GROWTH, ReuseRule
from .trial import Trial

# All of these were fitted on the steady problems.
# A step below this share of ‖x‖ that fails at any length has met noise.
LOCAL = 1e-4
# A shortened step can be poor only if it leaves more than this share of ‖F‖.
POOR = 0.7
# A share of a step that is too small to go on with.
TINY = 0.05
# The most chord steps within one iteration, and the factor that each must reduce ‖F‖ by. These two
# were fitted on the small systems.
CHORD_STEPS, CHORD_GAIN = 8, 0.7
# A predicted step may differ from w by this share of it, in each field, and must multiply the
# residual by less than GAIN. Those are about Kantorovich's conditions for w to lead to that root.
AGREEMENT, GAIN = 0.5, 0.25
# In a single entry it may differ by this share of the entry too.
LEEWAY = 0.1
# The best place for a new operator is a predicted point, so one is due there this much sooner.
EARLY = 0.2


class Newton(Strategy):
    """Its solves are ``inexact`` until that fails. It ``lags`` where that pays, or never.
    Unless the operator ``is_jacobian``, it may be Picard's for all we know."""

    map: OperatorMap
    # Whether Picard's iteration is known to work here, so that no step gets the benefit of doubt.
    _is_promoted = False

    def __init__(
        self,
        solve: Solve,
        patience: Patience,
        search: Callable[[], Armijo],
        inexact: bool = False,
        lags: bool = True,
        is_jacobian: bool = True,
    ) -> None:
        super().__init__(solve, patience)
        # With iterations to spare, even steps that gain nothing can be afforded.
        is_exact = not (inexact and self.driver.can_afford(math.inf, 1))
        self.map = OperatorMap(self.problem.operator("jacobian"), lags=True)
        self._forcing = Forcing(self.map.operator.age, is_exact)
        self.map.rtol = self._forcing.tolerance(math.inf, 0.0, is_current=False)
        self._reuse = ReuseRule(self.map.operator, is_jacobian)
        self._search, self._lags = search(), lags
        # Rounding, or the noise that has been met, may hide a step of this share of ‖x‖.
        self._negligible = self.accelerator.space.epsilon ** (2 / 3)
        # The norm of the last step on a current operator, and the share of it that was taken.
        self._last_step = math.inf, 0.0

    def steps(self, start: Start) -> Iterator[Step]:
        if start.x is None and not self.accelerator.is_starting:
            start = start._replace(x=self._safest().x)
        return self._iterate(self._trial(self._ask(start), start), start.cause)

    def _iterate(self, trial: Trial, rebuild: Cause | None) -> Iterator[Step]:
        accelerator, is_first = self.accelerator, True
        accelerator.regularise(False)
        while True:
            failure = self.driver.after_function(trial.point, trial.failure)
            failure = failure or self._solve(trial, rebuild, is_first)
            is_current, was_exact, uncut = trial.has_built, self.map.last.is_exact, trial.direction
            function = self.problem.residual(trial.point) if is_current and not failure else None
            predicted = self._predicted(trial) if accelerator.is_starting and not failure else None
            yield self._tell(failure, is_current or (is_first and not accelerator.is_starting))

            here, is_first, is_poor = accelerator.current, False, False
            trial, is_predicted = self._next_trial(predicted)
            if is_predicted:
                self._choose_tolerance(trial.point)
                rebuild = self._reuse.due(EARLY)
            elif self._is_negligible() and not trial.failure:
                rebuild = self._account(trial, 1.0, BENEFIT_OF_DOUBT)
            elif function is None:
                rebuild = self._judge_lagged(trial)
            elif accepted := self._search_along(trial, function, uncut):
                rebuild, is_poor = self._judge_current(trial, accepted), self._is_poor(accepted)
            elif not was_exact:
                self._solve_exactly()
                rebuild = self._retreat(trial, Cause.INEXACT_STEP_FAILED)
            elif here.norm < LOCAL * accelerator.size:
                rebuild = self._step_through_noise(trial)
            else:
                yield self.stalled(Kind.STEP_FAILED, here)

            builds = rebuild or trial.has_built or self.map.operator.is_unassembled
            if builds and self.patience.is_spent_by(trial.point.function_norm, is_poor):
                yield self.stalled(Kind.STEPS_KEEP_FAILING, trial.point)

    def state(self) -> dict[str, Any]:
        return super().state() | {"last_step": self._last_step}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._last_step = tuple(state.get("last_step", self._last_step))

    def _trial(self, point: Point, start: Start | None = None) -> Trial:
        accelerator = self.accelerator
        if self._reuse.is_jacobian and not (accelerator.is_starting or (start and start.phase)):
            accelerator.planned.phase = "newton"
        failure = self.driver.begin_step(point)
        return Trial(self.problem, self.map, accelerator.product, accelerator.box, point, failure)

    def _predicted(self, trial: Trial) -> np.ndarray | None:
        """Where earlier solves put the solution, if w at the guess heads there too."""
        guess, forecast, fields = trial.point, self.problem.forecast, self.accelerator.fields
        if not forecast or (step := forecast.begin(self.problem.residual(guess))) is None:
            return None
        space = self.accelerator.space
        miss, length = (fields or one_field(space)).norms(space, step - guess.w, guess.w)
        if not (miss <= AGREEMENT * length).all():
            return None
        # Nor may a small part of a field, which those norms do not see, be led to another root.
        slack = AGREEMENT * abs(guess.w) + LEEWAY * abs(guess.x)
        step = np.clip(step, guess.w - slack, guess.w + slack) if space.dtype.kind == "f" else step
        return np.clip(guess.x + step, *trial.box) if trial.box else guess.x + step

    def _next_trial(self, predicted: np.ndarray | None) -> tuple[Trial, bool]:
        """At the ``predicted`` point if that serves, and else at the end of the usual step."""
        point = self.accelerator.ask()
        if predicted is None or self._is_negligible():
            return self._trial(point), False
        usual, point.x[:] = point.x.copy(), predicted
        trial, here = self._trial(point), self.accelerator.current
        if trial.reduction(here) < GAIN or trial.norm() < GAIN * here.norm:
            self.driver.note(Kind.STEP_PREDICTED)
            return trial, True
        trial.move_to(usual)
        return trial, False

    def _solve(self, trial: Trial, rebuild: Cause | None, is_first: bool) -> int:
        """Find w. Only an exact solve with a current operator may fail."""
        if not (rebuild or self.map.operator.is_built):
            rebuild = Cause.NONE_YET
        if not rebuild and self.map.operator.misses_bounds(trial.point):
            rebuild = Cause.ACTIVE_SET_CHANGED
        if not (rebuild or is_first) and self._steps_grow(trial):
            rebuild = Cause.STEPS_GROW
        failure = self._rebuild(trial, rebuild) if rebuild else trial.solve()
        if failure and not (self.map.last.is_exact and trial.has_built):
            self._solve_exactly()
            return self._rebuild(trial, Cause.LINEAR_SOLVE_FAILED)
        return failure

    def _rebuild(self, trial: Trial, cause: Cause) -> int:
        self._reuse.before_rebuild()
        self.driver.note(Kind.OPERATOR_BUILT, cause=cause)
        self._choose_tolerance(trial.point, is_current=True)
        return trial.rebuild(keep_pc=not self._forcing.is_exact)

    def _steps_grow(self, trial: Trial) -> bool:
        accelerator = self.accelerator
        if trial.solve() or trial.has_built or accelerator.carries_history or self._is_negligible():
            return False
        return trial.norm() > GROWTH * accelerator.current.norm

    def _search_along(
        self, trial: Trial, function: np.ndarray, uncut: np.ndarray | None
    ) -> Accepted | None:
        here, size = self.accelerator.current, self.accelerator.size
        step = trial.point.x - here.x if uncut is None else uncut
        return self._search.search(Line(trial, here, size, function, step))

    def _judge_lagged(self, trial: Trial) -> Cause | None:
        contraction = trial.contraction(self.accelerator.current)
        # Anderson's own remedy, which is to drop the history of earlier solves, is the cheaper.
        if not contraction < GROWTH and not self.accelerator.carries_history:
            return self._retreat(trial, Cause.RESIDUAL_GREW)
        rebuild = self._account(trial, contraction)
        rebuild = self._hurry(trial, contraction) or rebuild
        return self._retreat(trial, rebuild) if rebuild and not contraction < 1 else rebuild

    def _judge_current(self, trial: Trial, accepted: Accepted) -> Cause | None:
        if accepted.length < 1:
            self.driver.note(Kind.STEP_SHORTENED, length=accepted.length)
            self._forcing.after_step(1.0, self.accelerator.current.function_norm, True)
            return Cause.STEP_SHORTENED
        if self._search.has_looked_ahead:
            self.driver.note(Kind.OPERATOR_BUILT, cause=Cause.RESIDUAL_GREW)
            return None
        rebuild = self._account(trial, accepted.contraction, was_current=True)
        rebuild = self._hurry(trial, accepted.contraction) or rebuild
        return rebuild if self._lags else Cause.NO_LAG

    def _is_poor(self, accepted: Accepted) -> bool:
        """The steps grow as Newton heads for a singular Jacobian. If it is only slow they shrink,
        and more and more of each is taken."""
        (length, contraction, is_descent), norm = accepted, self.accelerator.current.norm
        (last_norm, last_length), self._last_step = self._last_step, (norm, length)
        is_suspect = norm > last_norm or length < min(TINY, 2 * last_length)
        return (
            not is_descent
            and length < 1
            and contraction > POOR
            and (is_suspect or self._is_promoted)
        )

    def _step_through_noise(self, trial: Trial) -> Cause | None:
        """The stopping test needs a few steps to find the floor."""
        here, self._negligible = self.accelerator.current, LOCAL
        trial.move_to(here.x + here.w)
        return Cause.RESIDUAL_GREW if self._search.has_looked_ahead else None

    def _account(
        self, trial: Trial, contraction: float, slack: float = 1, was_current: bool = False
    ) -> Cause | None:
        self._forcing.after_step(contraction, self.accelerator.current.function_norm, was_current)
        self._choose_tolerance(trial.point)
        return self._reuse.after_step(contraction, self.map.last.work, slack)

    def _choose_tolerance(self, point: Point, is_current: bool = False) -> None:
        needed = self.driver.reduction_left(point.function_norm)
        is_current = is_current or self.map.operator.is_unassembled
        self.map.rtol = self._forcing.tolerance(point.function_norm, needed, is_current)

    def _solve_exactly(self) -> None:
        self._forcing.is_exact, self.map.rtol = True, EXACT

    def _hurry(self, trial: Trial, contraction: float) -> Cause | None:
        """Under a small limit on iterations, lagged steps must not count. They are then taken
        within this one, as chord steps, for as long as they pay."""
        point = trial.point
        if self.driver.can_afford(point.function_norm, contraction):
            return None
        self._solve_exactly()
        for _ in range(CHORD_STEPS if contraction < 1 else 0):
            x, before = point.x.copy(), point.function_norm
            if not before or trial.solve():
                break
            if trial.move_to(x + point.w) or not point.function_norm < before:
                trial.move_to(x)
            if not point.function_norm < CHORD_GAIN * before:
                break
        return Cause.FEW_ITERATIONS_LEFT

    def _retreat(self, trial: Trial, cause: Cause) -> Cause:
        self.driver.note(Kind.STEP_REJECTED)
        trial.move_to(self._safest().x)
        return cause

    def _safest(self) -> Point:
        """The last iterate, unless that is worse than the best on both counts."""
        current, best = self.accelerator.current, self.accelerator.best
        return best if best.function_norm < current.function_norm else current

    def _is_negligible(self) -> bool:
        return self.accelerator.current.norm <= self._negligible * self.accelerator.size


class PromotedNewton(Newton):
    """Takes over from Picard's iteration if one full step multiplies ‖w‖ by less than
    ``contraction``. If not, it takes no step, and Picard's history is intact."""

    _is_promoted = True

    def __init__(self, solve: Solve, patience: Patience, contraction: float, **rest: Any) -> None:
        super().__init__(solve, patience, **rest)
        self._contraction = contraction

    def steps(self, start: Start) -> Iterator[Step]:
        if start.cause:
            yield from super().steps(start)
        if self._is_negligible():
            return
        point = self.accelerator.ask()
        origin, phase = point.x.copy(), self.accelerator.planned.phase
        trial = self._trial(point)
        norm = math.inf if trial.failure or trial.rebuild(keep_pc=True) else trial.norm()
        if 0 < norm < math.inf:
            trial.move_to(point.x + point.w)
            if (contraction := trial.norm() / norm) < self._contraction:
                self.driver.note(Kind.FULL_STEP_WORKS)
                self._announce(start)
                yield from self._iterate(trial, self._account(trial, contraction))
        point.x[:], self.accelerator.planned.phase = origin, phase
        self.map.operator.forget()
