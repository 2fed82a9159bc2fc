"""Anderson acceleration on arrays: `ask` for a point, and `tell` what the map gave there."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from ... import collective
from ...checks.by_field import FieldTest
from ...checks.probes import Probes
from ...core.bounds import Box
from ...core.events import Journal, Kind
from ...core.fields import Fields
from ...core.inner_product import InnerProduct
from ...core.iterates import Iterates
from ...core.point import Evidence, Point, Step
from ...core.scaling import FieldScaling, scaling_for
from ...options import Settings
from ...reasons import Reason
from ...records import Progress, Record
from . import curvature, depth, memory, policies, spectrum, step
from .history import History, Measurement
from .limiter import Limiter
from .objective import Objective
from .recovery import Action, Mode, Outcome, Recovery
from .schedule import Schedule
from .step import Plan


def _not_finite() -> int:
    return Reason.DIVERGED_FUNCTION_NANORINF


class Accelerator:
    """After `start`, call `ask` and `tell` in turn::

    point = accelerator.ask()
    point.w[:] = g(point.x) - point.x
    step = accelerator.tell()

    Its ``journal`` gets the events of each solve.
    """

    def __init__(
        self, product: InnerProduct, settings: Settings, fields: Fields | None = None
    ) -> None:
        self.product, self.space, self.settings = product, product.space, settings
        self.fields = fields
        self._scaling = scaling_for(product, fields, settings)
        self._memory = settings.memory_limit or memory.share_of_node(self.space.comm)
        limit = policies.affordable_depth(settings, self.space, self._memory)
        varies = settings.damping != "constant"
        has_model = limit > 0 and (settings.recovery or settings.depth_policy == "auto")
        self._has_model = self._is_regularised = has_model
        self._history = History(product, limit, 1.0 if varies else settings.beta, varies, has_model)
        self._iterates = Iterates(self.space, settings.recovery)
        self._must_warn_of_memory = limit < policies.wanted_depth(settings, self.space)

    @property
    def current(self) -> Point:
        return self._iterates.current

    @property
    def best(self) -> Point:
        return self._iterates.best

    @property
    def carries_history(self) -> bool:
        """Whether the last step asked for rests on columns of earlier solves."""
        return bool(self._plan.columns) and self._history.has_carried()

    @property
    def is_starting(self) -> bool:
        return math.isnan(self._progress.initial_norm)

    def regularise(self, is_wanted: bool) -> None:
        """Use the curvature penalty and the escape, or do without, on a nearly linear map."""
        if self._has_model and is_wanted != self._is_regularised:
            self._history.clear()
            self._is_regularised, self._schedule = is_wanted, Schedule()
            self._history.keep_products(is_wanted, self.current)

    def field_test(self, probes: Probes, resolution: float, is_step: bool) -> FieldTest | None:
        """For the solve that has just been started, if there are several fields."""
        if not (self.fields and len(self.fields.names) > 1):
            return None
        return FieldTest(self.fields, probes, self.current.x, self.balance, resolution, is_step)

    def balance(self, sizes: np.ndarray) -> bool:
        """From the next `tell`, weigh fields of these sizes alike. Says whether it will."""
        if self.is_rescaled or not self.fields:
            return False
        if not isinstance(self._scaling, FieldScaling):
            self._scaling = FieldScaling(self.product, self.fields, self.settings)
        self._scaling.balance(sizes)
        return True

    @property
    def is_rescaled(self) -> bool:
        """Whether the user has asked for an inner product that follows x."""
        return self.settings.field_weights or self.settings.weights == "auto"

    @property
    def planned(self) -> Record:
        """The step that led to the point last asked for."""
        return self._plan.record

    def start(
        self,
        guess: np.ndarray,
        reuse: bool = False,
        box: Box | None = None,
        objective: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        """Begin a solve. ``reuse`` says that the last one's history can be trusted."""
        settings, space = self.settings, self.space
        if not (reuse and settings.reuse):
            self._history.clear()
            if self._scaling:
                self._scaling.forget()
        self._history.next_solve(settings.reuse)
        self._progress = Progress(0, math.nan, math.nan, math.inf, depth=self._history.limit)
        target = Mode.NEAREST if settings.target == "any" else Mode.ATTRACTING
        self._recovery, self._schedule = Recovery(target, target), Schedule()
        is_attracting = settings.recovery and target == Mode.ATTRACTING
        self.box, self._limiter = box, Limiter(space, box, is_attracting and space.is_real)
        self._objective = (
            Objective(objective, space.epsilon) if objective and settings.recovery else None
        )
        self._trial = point = self.current
        point.x[:], point.norm, point.function_norm = guess, math.nan, math.nan
        if box:
            box.clip(point.x)
        self._iterates.restart_at(point)
        self._plan = Plan(Record(beta=settings.beta, phase="start"))
        self._initial_size, self._largest_norm, self._escapes = math.nan, 0.0, 0
        # The current iterate's measurement, until the history has taken it in.
        self._pending: Measurement | None = None
        self._is_suggestion = self._awaits_tell = False
        self.journal = Journal()
        # ‖x‖ at the last point that became an iterate.
        self.size = 0.0

    def ask(self, suggestion: np.ndarray | None = None) -> Point:
        """The point at which to evaluate the map. The caller fills its w, and may change its x.

        A ``suggestion`` is evaluated in its place, and is taken up only if it is the best so far,
        or begins a new map. With none, a second call before `tell` gives the same point.
        """
        history, progress = self._history, self._progress
        if self.is_starting and suggestion is not None:
            self._plan = Plan(Record(beta=self.settings.beta, phase="start"))
            self._trial.x[:] = suggestion
        if self.is_starting or (self._awaits_tell and suggestion is None):
            return self._trial
        self._update_history()
        self._trial, self._is_suggestion = self._iterates.spare(), suggestion is not None
        self._awaits_tell = True
        if suggestion is not None:
            self._trial.x[:], self._plan = suggestion, Plan(Record())
            return self._trial

        progress.norm, progress.least_norm = self.current.norm, self.best.norm
        progress.available = len(history)
        with self.space.timers.fit:
            schedule, recovery = self._schedule, self._recovery
            if self._is_regularised:
                history.keep_products(not schedule.suspends(progress), self.current)
            plan = step.plan(history, progress, self.settings, recovery, schedule, self._escapes)
        self._take(plan)
        if self._objective and self._recovery.mode != Mode.FALLBACK:
            self._consult(self._objective)
        for kind, details in self._plan.events:
            self.journal.note(kind, **details)

        m, gain = plan.record.depth, max(plan.record.gain, history.least_gain)
        self._expected_norm = (
            gain * history.stretch(m) * progress.norm if plan.columns else math.inf
        )
        if self.settings.drop == "forever" and plan.filtered is not None:
            history.keep([*plan.filtered, *range(m, len(history))])
        elif m and self.settings.depth_policy == "auto":
            # The depth grows no faster than columns come in, so older ones are of no more use.
            history.trim(m)
        progress.iteration += 1
        progress.depth = m or progress.depth
        return self._trial

    def tell(
        self,
        failure: int = 0,
        why_not_finite: Callable[[], int] = _not_finite,
        is_new_map: bool = False,
    ) -> Step:
        """Take in the point last asked for.

        ``failure`` says why the map failed there, if the caller knows that it did.
        ``why_not_finite`` is asked if w turns out to hold NaN or Inf. With ``is_new_map``, w
        is not to be compared with the earlier ones, and the method starts afresh from here, or
        else fails.
        """
        trial, is_first, self._awaits_tell = self._trial, self._trial is self.current, False
        if self.box and not failure:
            self.box.project(trial)
        if not failure and self._scaling and self._scaling.reweigh(trial) and not is_first:
            self.journal.note(Kind.REWEIGHED)
            is_new_map = True
        if is_first or is_new_map:
            if is_new_map and not failure:
                self._history.clear()
            if not failure and (step := self._begin_at(trial, is_new_map and not is_first)):
                return step
            self.journal.note(Kind.FAILED, reason=(failure := failure or why_not_finite()))
            return Step(self.planned, trial, None, failure)
        if self._is_suggestion:
            is_best = not failure and self.product.norms(trial.w)[0] < self.best.norm
            return (is_best and self._begin_at(trial)) or Step(self.planned, self.current)
        return self._compare(trial, failure, why_not_finite)

    def finish(self) -> None:
        """End a solve, and free what the next cannot use."""
        self._pending = None
        self._history.free(self.settings.reuse)

    def stability(self) -> spectrum.Stability:
        """What the history says of g' near the last iterates."""
        history = self._history
        if not (self._is_regularised and len(history) and history.target_norm):
            return spectrum.Stability()
        history.basis.factorise()
        window = history.window(min(len(history), curvature.SAMPLE))
        secants = history.secants(window, history.products or history.products_with(self.current))
        return spectrum.stability(secants, curvature.estimate(secants, history.beta, weight=1))

    def _take(self, plan: Plan) -> None:
        """Write the end of the step into the trial point."""
        self._plan, x = plan, self._trial.x
        with self.space.timers.combine:
            self._history.combine(
                self.current, plan.columns, plan.gamma, plan.record.beta, x, plan.scale
            )
            self._limiter.limit(self.current, x, bool(plan.columns), self._recovery.relaxation == 1)

    def _consult(self, objective: Objective) -> None:
        """Pull an accelerated step toward the plain one, and a plain one toward its start."""
        record, current = self.planned, self.current
        if self._plan.columns:
            halvings = objective.shorten(self._trial.x, current.x + record.beta * current.w)
            if halvings is None:
                arguments = self._progress, self.settings, self._recovery, self._history
                self._take(step.plain_step(*arguments, record.depth))
                self._plan.events.append((Kind.REPLACED_FOR_OBJECTIVE, {}))
        if not self._plan.columns:
            halvings = objective.shorten(self._trial.x, current.x)
        if halvings:
            self._plan.events.append((Kind.SHORTENED_FOR_OBJECTIVE, {}))
        if self.box:
            self.box.clip(self._trial.x)

    def _compare(self, trial: Point, failure: int, why_not_finite: Callable[[], int]) -> Step:
        """Measure the step to ``trial``, and keep it or reject it."""
        origin = self.current
        measured = None if failure else self._measure(trial, origin)
        if measured and not math.isfinite(measured.norm):
            failure, measured = why_not_finite(), None
        elif measured and self._has_run_off(measured.solution_norm):
            failure, measured = Reason.DIVERGED_DTOL, None
        if failure:
            self.journal.note(Kind.FAILED, reason=failure)
        action, is_kept = self._judge(measured)
        if action is Action.GIVE_UP:
            return Step(self.planned, self.best, None, failure or Reason.DIVERGED_DTOL)
        self._escapes = self._escapes + 1 if is_kept and self._plan.is_escape else 0
        if is_kept:
            self._advance(measured)
        if self._recovery.mode == Mode.NEAREST:
            self._limiter.release()
        if action is Action.ACCEPT and measured:
            lengths = measured.solution_norm, measured.step_norm, measured.change_norm
            return Step(self.planned, trial, Evidence.at(trial, *lengths), origin=origin)
        self._retreat(action)
        return Step(self.planned, self.current)

    def _begin_at(self, point: Point, follows_step: bool = False) -> Step | None:
        """Stand on ``point``, unless its w is not finite, and compare it with no earlier one."""
        last, target, length, change = self.current, self._recovery.target, 0.0, 0.0
        if follows_step:
            length, change = self.product.norms(point.x - last.x, point.w - last.w)
        measured = self._measure(point)
        if not math.isfinite(point.norm):
            return None
        if follows_step and not length:
            # A step of no length would pass for convergence, so the next one stands in for it.
            length, change = point.norm, 0.0
        self._iterates.restart_at(point)
        self.size = measured.solution_norm
        self._pending, self._recovery = measured, Recovery(target, target)
        self._schedule = Schedule()
        self._largest_norm = max(self._largest_norm, point.norm)
        if self._progress.iteration == 0:
            self._progress.initial_norm, self._initial_size = point.norm, measured.solution_norm
            self._limiter.begin(point)
        if self._objective:
            self._objective.begin(point)
        evidence = Evidence.at(point, self.size, length, change)
        evidence.is_new_map = follows_step
        return Step(self.planned, point, evidence)

    def _advance(self, measured: Measurement | None) -> None:
        trial = self._trial
        self._iterates.advance(trial, by_plain_step=not self._plan.columns)
        self._pending, self._largest_norm = measured, max(self._largest_norm, trial.norm)
        self._limiter.watch(trial)
        self.size = measured.solution_norm if measured else self.size
        if self._objective:
            self._objective.accept()

    def _retreat(self, action: Action) -> None:
        """Stay, or go back to an earlier iterate. A penalised history can be kept, and is."""
        iterates, keeps_history = self._iterates, self.settings.depth_policy == "auto"
        self._update_history()
        if not keeps_history or self.current.norm > self.best.norm / self.space.epsilon**0.5:
            self._history.clear()
        point = iterates.best if action is Action.BACK_TO_BEST else iterates.plain
        if action is not Action.REJECT and point is not self.current:
            self._pending = self._measure(point, self.current if len(self._history) else None)
            iterates.current = point
            if self._objective:
                self._objective.begin(point)

    def _measure(self, point: Point, last: Point | None = None) -> Measurement:
        if self._must_warn_of_memory and last and len(self._history) == self._history.limit:
            self._must_warn_of_memory, is_unbounded = (
                False,
                self.settings.depth_policy == "unbounded",
            )
            collective.warn(
                self.space.comm,
                f"the history has reached {self.settings.flag('memory_limit')} "
                f"({self._memory:.4g} MiB a rank) at depth {self._history.limit}, so the window "
                "now slides" + ": the depth is no longer unbounded" * is_unbounded,
            )
        with self.space.timers.orthogonalise:
            return self._history.measure(point, last)

    def _has_run_off(self, size: float) -> bool:
        """Whether x has grown until x + w rounds to x, which would pass for a fixed point."""
        rounding = 100 * self.space.epsilon * size
        return size > 1e3 * self._initial_size and rounding > self._largest_norm > 0

    def _judge(self, measured: Measurement | None) -> tuple[Action, bool]:
        """What to do, and whether the trial point becomes an iterate first."""
        record, before, is_accelerated = self.planned, self.current.norm, bool(self._plan.columns)
        after, length, change = math.nan, self._plan.length, math.nan
        if measured:
            after, length, change = measured.norm, measured.step_norm, measured.change_norm
        surprise = after / self._expected_norm if self._expected_norm else math.inf
        progress = self._progress
        progress.surprise = surprise if measured else 0.0
        progress.calm_steps = 0 if depth.is_surprise(progress) else progress.calm_steps + 1
        # A step along which w has grown may have met a repelling direction.
        if not measured or measured.turn.real > 0 or not is_accelerated:
            self._schedule.wake()
        if is_accelerated and not after < before and self._history.drop_carried():
            self.journal.note(Kind.CARRIED_HISTORY_DROPPED)
            self._history.clear()
            return Action.REJECT, False
        if not self.settings.recovery:
            return (Action.ACCEPT, True) if measured else (Action.GIVE_UP, False)
        is_on_path = self._iterates.plain is self.current
        outcome = Outcome(is_accelerated, is_on_path, length, change, before, after, self.best.norm)
        outcome.is_linear = depth.is_locally_linear(progress)
        if self._plan.is_escape:
            outcome.foreseen = record.gain * before
        action, kinds = self._recovery.judge(outcome)
        for kind in kinds:
            self.journal.note(kind)
        return action, not Recovery.discards(outcome)

    def _update_history(self) -> None:
        """Bring the history up to the current iterate. The last iterate of a solve is spared it."""
        if (measured := self._pending) is None:
            return
        history, settings = self._history, self.settings
        age = self._progress.iteration - settings.delay
        with self.space.timers.orthogonalise:
            if measured.slot < 0 or age <= 0 or not history.limit:
                history.set_target(measured)
            elif settings.period and age % settings.period == 0:
                history.clear()
                history.set_target(measured)
            else:
                history.push(self.current, measured)
        self._pending = None

    def state(self) -> dict[str, Any]:
        """With `arrays`, all that is needed to go on from the last `tell`."""
        self._update_history()
        return {
            "iterates": self._iterates.state(),
            "history": self._history.state(),
            "progress": asdict(self._progress),
            "recovery": asdict(self._recovery),
            "schedule": asdict(self._schedule),
            "scaling": self._scaling and self._scaling.state(),
            "limiter": self._limiter.state(),
            "objective": self._objective.recent if self._objective else [],
            "initial_size": self._initial_size,
            "largest_norm": self._largest_norm,
            "escapes": self._escapes,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take a `state`. Then fill `arrays`, and call `resume`."""
        self._history.restore(state["history"])
        self._iterates.restore(state["iterates"])
        self._progress, self._escapes = Progress(**state["progress"]), state["escapes"]
        self._recovery = self._recovery.restored(state["recovery"])
        self._limiter.restore(state["limiter"])
        self._schedule = Schedule(**state.get("schedule", {}))
        if state["scaling"] and self.fields and not self._scaling:
            self._scaling = FieldScaling(self.product, self.fields, self.settings)
        if self._scaling and state["scaling"] is not None:
            self._scaling.restore(state["scaling"])
        if self._objective:
            self._objective.recent = state["objective"]
        self._initial_size, self._largest_norm = state["initial_size"], state["largest_norm"]

    def arrays(self) -> list[np.ndarray]:
        scaling = self._scaling.arrays() if self._scaling else []
        return self._iterates.arrays() + self._history.arrays() + self._limiter.near + scaling

    def resume(self) -> None:
        if self._scaling:
            self._scaling.resume()
        self._limiter.resume(self.current)
        self._history.resume(self.current)
