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
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...checks.differences import Differences, is_linear
from ...checks.stopping.probes import MISS
from ...core.events import Kind, Rebuild
from ...core.point import Point, Step
from ...core.progress import Patience, Stagnation
from ..method import Context, IterativeMethod, Start
from ..operator_map import OperatorMap
from . import forcing
from .creep import Creep
from .forcing import EXACT, Forcing
from .line_search import Armijo, Line
from .reuse import GROWTH, ReuseRule
from .trial import Trial

# A step below this share of ‖x‖ that fails at any length has met noise.
LOCAL = 1e-4
# The most chord steps within one iteration, and the factor that each must reduce ‖F‖ by. Fitted on
# the small systems, at -snes_max_it 10.
CHORD_STEPS, CHORD_GAIN = 8, 0.7
# A step of the first share of ‖x‖ is long, and a guess within the second is near.
LONG, NEAR = 0.1, 1e-2
# A long first step with a kept operator must multiply the residual by less than this.
TRIAL = 0.5
# A predicted step must multiply the residual by less than this, as Kantorovich's theorem asks.
GAIN = 0.25
# So that it does not choose the root, it may differ from w by this share of w, in each field, and
# in a single entry by the second share of that entry too.
AGREEMENT, LEEWAY = 0.5, 0.1


class Direction(NamedTuple):
    """What a line search needs of an iterate at which the operator was built.

    ``uncut`` is w as it was before the bounds cut it. It ``is_exact`` if its linear solve was.
    """

    function: np.ndarray
    uncut: np.ndarray | None
    is_exact: bool


class Newton(IterativeMethod):
    """It fails after ``patience`` operators with no halving of ‖F‖.

    If it ``lags``, it does so where that pays, and its solves are inexact until that fails. Unless
    the operator ``is_jacobian``, it may be Picard's for all we know.
    """

    map: OperatorMap

    def __init__(
        self,
        context: Context,
        doing: str,
        search: type[Armijo],
        patience: int,
        lags: bool = True,
        is_jacobian: bool = True,
    ) -> None:
        super().__init__(context)
        self.map = OperatorMap(operator := self.problem.operator("jacobian"), lags=True)
        self.doing = doing.format(operator=operator.name)
        self._search, self._lags, self._is_jacobian = search(), lags, is_jacobian
        self._patience, self._progress = (
            Patience(patience, self.problem.operators_built),
            Stagnation(),
        )
        self._creep = Creep(self.problem.operators_built)
        self._reuse = ReuseRule(operator, is_jacobian)
        # With iterations to spare, even steps that gain nothing can be afforded.
        is_exact = not (lags and self.driver.can_afford(math.inf, 1))
        operator.age.is_linear &= is_jacobian
        self._forcing = Forcing(operator.age, is_exact)
        self.map.rtol = self._forcing.tolerance(math.inf, 0.0, is_current=False)
        self._is_at_guess = is_jacobian and self.iterates.is_empty
        self._is_on_trial = False
        # Rounding, or the noise that has been met, may hide a step of this share of ‖x‖.
        self._negligible = self.solve.space.resolution ** (2 / 3)

    def steps(self, start: Start) -> Iterator[Step]:
        if start.is_under_way:
            point = self._ask(start._replace(phase=None if self.iterates.is_empty else "newton"))
            return self._iterate(Trial(self.solve, self.problem, self.map, point, 0), start.cause)
        if start.x is None and not self.iterates.is_empty:
            start = start._replace(x=self._safest().x)
        return self._iterate(self._trial(self._ask(start), start.phase), start.cause)

    def _iterate(self, trial: Trial, rebuild: Rebuild | None) -> Iterator[Step]:
        self.accelerator.regularise(False)
        is_new_map = not self.iterates.is_empty
        while True:
            failure = self.driver.after_function(trial.point, trial.failure)
            failure = failure or self._solve(trial, rebuild, is_new_map)
            direction = None if failure else self._direction(trial)
            predicted = None if failure else self._predicted(trial.point)
            yield self._tell(failure, is_new_map or trial.has_built)

            before = self._function_at_guess()
            trial, is_predicted = self._next_trial(predicted)
            if before is not None and not trial.failure:
                self._look_for_curvature(trial.point, before)
            if is_predicted:
                rebuild = self._after_prediction(trial)
            elif self._is_negligible() and not trial.failure:
                rebuild = self._account(trial, 1.0)
            elif direction is None:
                rebuild = self._after_lagged_step(trial)
            else:
                has_step, rebuild = self._line_search(trial, direction)
                if not has_step:
                    yield self._last_step(Kind.STEP_FAILED, self.iterates.current)
            self._is_on_trial = False
            is_new_map, has_halved = False, self._progress.follow(trial.point.function_norm)
            if self._patience.is_spent(self.problem.operators_built, has_halved):
                yield self._last_step(Kind.STEPS_KEEP_FAILING, trial.point)

    def _trial(self, point: Point, phase: str | None = None) -> Trial:
        if self._is_jacobian and not (self.iterates.is_empty or phase):
            self.accelerator.planned.phase = "newton"
        return Trial(self.solve, self.problem, self.map, point, self.driver.begin_step(point))

    def _solve(self, trial: Trial, rebuild: Rebuild | None, is_new_map: bool) -> int:
        """Find w. Only an exact solve with a current operator may fail."""
        if not (rebuild or self.map.operator.is_built):
            rebuild = Rebuild.NONE_YET
        if not rebuild and self.map.operator.is_new:
            rebuild = Rebuild.SURVEYED
        if not rebuild and self.iterates.is_empty and self._reuse.is_trifle():
            rebuild = Rebuild.NO_LAG
        if not rebuild and self.iterates.is_empty and self._kept_operator_misfits(trial):
            rebuild = Rebuild.MISFITS
        if not rebuild and self.map.operator.misses_bounds(trial.point):
            rebuild = Rebuild.ACTIVE_SET_CHANGED
        if not (rebuild or is_new_map or self.iterates.is_empty) and self._steps_grow(trial):
            rebuild = Rebuild.STEPS_GROW
        failure = self._rebuild(trial, rebuild) if rebuild else trial.solve()
        if failure and not (self.map.last.is_exact and trial.has_built):
            self._solve_exactly()
            return self._rebuild(trial, Rebuild.LINEAR_SOLVE_FAILED)
        return failure

    def _rebuild(self, trial: Trial, cause: Rebuild) -> int:
        self._reuse.before_rebuild()
        self.note(Kind.OPERATOR_BUILT, cause=cause)
        self._choose_tolerance(trial.point, is_current=True)
        return trial.rebuild(keep_pc=not self._forcing.is_exact)

    def _steps_grow(self, trial: Trial) -> bool:
        """‖F‖ may fall though the operator no longer fits, as on porous_convection."""
        if trial.solve() or trial.has_built or self.accelerator.carries_history:
            return False
        return not self._is_negligible() and trial.norm() > GROWTH * self.iterates.current.norm

    def _kept_operator_misfits(self, trial: Trial) -> bool:
        """At a new guess it could lead to another root than a new solver's. Near the last
        solution, a long first step is put on trial instead, which costs nothing."""
        solve, operator, point = self.solve, self.map.operator, trial.point
        if operator.is_unassembled or not self._is_jacobian or trial.solve():
            return False
        last = operator.age.solution
        moved = point.x if last is None else solve.free(point.x - last)
        length, distance, size = solve.product.norms(point.w, moved, point.x)
        if not length or (last is not None and distance <= NEAR * size):
            self._is_on_trial = length > LONG * size
            return False
        differences = Differences(solve, self.problem.function_at)
        misfit = differences.misfit(operator.apply, point.x, point.w).max()
        self.problem.hold(point)
        trial.stands()
        return bool(misfit > MISS)

    def _function_at_guess(self) -> np.ndarray | None:
        """If this is the guess, and there is an inexact solve to choose a tolerance for."""
        is_wanted = self._is_at_guess and not self.map.operator.is_direct
        self._is_at_guess = False
        return self.problem.residual(self.iterates.current, whole=True) if is_wanted else None

    def _look_for_curvature(self, point: Point, before: np.ndarray) -> None:
        operator, after = self.map.operator, self.problem.residual(point, whole=True)
        if operator.is_unassembled:
            # It has moved on with x, so only the outcome can tell.
            reduction = point.function_norm / self.iterates.current.function_norm
            operator.age.is_linear = reduction < forcing.LINEAR
        else:
            image = operator.apply(point.x - self.iterates.current.x)
            operator.age.is_linear = is_linear(self.solve, image, before, after)

    def _direction(self, trial: Trial) -> Direction | None:
        if not trial.has_built:
            return None
        return Direction(self.problem.residual(trial.point), trial.uncut, self.map.last.is_exact)

    def _predicted(self, point: Point) -> np.ndarray | None:
        """Where earlier solves put the solution, if this is the guess and w heads there too."""
        predictor, solve = self.context.predictor, self.solve
        if not (predictor and self.iterates.is_empty):
            return None
        step = predictor.step(solve.guess, self.problem.residual(point), rival=point.w.copy())
        if step is None:
            return None
        miss, length = solve.fields.norms(solve.space, step - point.w, point.w)
        if not (miss <= AGREEMENT * length).all():
            return None
        if solve.space.dtype.kind == "f":
            slack = AGREEMENT * abs(point.w) + LEEWAY * abs(point.x)
            step = np.minimum(np.maximum(step, point.w - slack), point.w + slack)
        return solve.within_bounds(point.x + step)

    def _next_trial(self, predicted: np.ndarray | None) -> tuple[Trial, bool]:
        """At the ``predicted`` point if that serves, and else at the end of the usual step."""
        point = self.accelerator.ask()
        if predicted is None or self._is_negligible():
            return self._trial(point), False
        usual, point.x[:] = point.x.copy(), predicted
        trial, here = self._trial(point), self.iterates.current
        if trial.reduction(here) < GAIN or trial.norm() < GAIN * here.norm:
            return trial, True
        trial.move_to(usual)
        return trial, False

    def _after_prediction(self, trial: Trial) -> Rebuild | None:
        self.note(Kind.STEP_PREDICTED)
        self._choose_tolerance(trial.point)
        return self._reuse.due()

    def _after_lagged_step(self, trial: Trial) -> Rebuild | None:
        contraction = trial.contraction(self.iterates.current)
        if self._is_on_trial and not contraction < TRIAL:
            return self._retreat(trial, Rebuild.MISFITS)
        # Anderson's own remedy, which is to drop the history of earlier solves, is the cheaper.
        if not contraction < GROWTH and not self.accelerator.carries_history:
            return self._retreat(trial, Rebuild.RESIDUAL_GREW)
        rebuild = self._account(trial, contraction)
        rebuild = self._hurry(trial, contraction) or rebuild
        return self._retreat(trial, rebuild) if rebuild and not contraction < 1 else rebuild

    def _line_search(self, trial: Trial, direction: Direction) -> tuple[bool, Rebuild | None]:
        """Says whether there is a step worth taking, and why to rebuild at its end."""
        here, size = self.iterates.current, self.iterates.size
        step = trial.point.x - here.x if direction.uncut is None else direction.uncut
        accepted = self._search.search(Line(trial, here, size, direction.function, step))
        built = self.problem.operators_built
        if accepted and self._lags and self._creep.is_shown_by(accepted, here.norm, built):
            return False, None
        if accepted and accepted.length < 1:
            self.note(Kind.STEP_SHORTENED, length=accepted.length)
            self._forcing.after_step(1.0, here.function_norm, was_current=True)
            return True, Rebuild.STEP_SHORTENED
        if accepted:
            rebuild = self._account(trial, accepted.contraction, was_current=True)
            rebuild = self._hurry(trial, accepted.contraction) or rebuild
            return True, rebuild if self._lags else Rebuild.NO_LAG
        if not direction.is_exact:
            self._solve_exactly()
            return True, self._retreat(trial, Rebuild.INEXACT_STEP_FAILED)
        if here.norm < LOCAL * size:
            # The stopping test needs a few steps through the noise to find its floor.
            self._negligible = LOCAL
            trial.move_to(here.x + here.w)
            return True, None
        return False, None

    def _account(
        self, trial: Trial, contraction: float, was_current: bool = False
    ) -> Rebuild | None:
        self._forcing.after_step(contraction, self.iterates.current.function_norm, was_current)
        self._choose_tolerance(trial.point)
        return self._reuse.after_step(contraction, self.map.last.work)

    def _choose_tolerance(self, point: Point, is_current: bool = False) -> None:
        needed = self.driver.reduction_left(point.function_norm)
        is_current = is_current or self.map.operator.is_unassembled
        self.map.rtol = self._forcing.tolerance(point.function_norm, needed, is_current)

    def _solve_exactly(self) -> None:
        self._forcing.is_exact, self.map.rtol = True, EXACT

    def _hurry(self, trial: Trial, contraction: float) -> Rebuild | None:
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
        return Rebuild.FEW_ITERATIONS_LEFT

    def _retreat(self, trial: Trial, cause: Rebuild) -> Rebuild:
        self.note(Kind.STEP_REJECTED)
        trial.move_to(self._safest().x)
        return cause

    def _safest(self) -> Point:
        """The last iterate, unless that is worse than the best on both counts."""
        current, best = self.iterates.current, self.iterates.best
        return best if best.function_norm < current.function_norm else current

    def _is_negligible(self) -> bool:
        return self.iterates.current.norm <= self._negligible * self.iterates.size


class NewtonOnTrial(Newton):
    """Takes over from Picard's iteration if one full step multiplies ‖w‖ by less than
    ``contraction``. If not, it takes no step, and Picard's history is intact."""

    def __init__(self, context: Context, contraction: float, **rest: Any) -> None:
        super().__init__(context, **rest)
        self._contraction = contraction

    def steps(self, start: Start) -> Iterator[Step]:
        if self._is_negligible():
            return
        point = self.accelerator.ask()
        origin, phase = point.x.copy(), self.accelerator.planned.phase
        trial = self._trial(point)
        norm = math.inf if trial.failure or trial.rebuild(keep_pc=True) else trial.norm()
        if 0 < norm < math.inf:
            trial.move_to(point.x + point.w)
            if (contraction := trial.norm() / norm) < self._contraction:
                self.note(Kind.FULL_STEP_WORKS)
                self._announce(start)
                yield from self._iterate(trial, self._account(trial, contraction))
        point.x[:], self.accelerator.planned.phase = origin, phase
        self.map.operator.forget()
