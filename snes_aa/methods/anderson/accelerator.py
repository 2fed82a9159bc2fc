"""Anderson acceleration on arrays: `ask` for a point, and `tell` what the map gave there."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from ... import collective
from ...core.events import Kind
from ...core.fields import Fields, one_field
from ...core.inner_product import InnerProduct
from ...core.point import Evidence, Point, Step
from ...core.scaling import FieldScaling, scaling_for
from ...core.solve import Solve
from ...options import Settings
from ...reasons import Reason
from ...records import Progress, Record
from . import depth, memory, policies
from .algorithm import Update
from .experience import Experience
from .filters import NO_FIT
from .history import History, Measurement
from .penalty import Schedule
from .recovery import Action, Outcome, Search
from .spectrum import Spectrum, of_history
from .step import SafeguardedStep

# A solve that was left unfinished is worth carrying over if its next step is below this share of x.
# By judgement.
SETTLED = 1e-2


def _not_finite() -> int:
    return Reason.DIVERGED_FUNCTION_NANORINF


class Accelerator:
    """It outlives a solve, for its history's sake. After `start`, call `ask` and `tell` in turn::

    point = accelerator.ask()
    point.w[:] = g(point.x) - point.x
    step = accelerator.tell()
    """

    def __init__(
        self,
        product: InnerProduct,
        settings: Settings,
        fields: Fields | None = None,
        experience: Experience | None = None,
    ) -> None:
        self.product, self.space, self.settings = product, product.space, settings
        self.fields = fields or one_field(self.space)
        self._scaling = scaling_for(product, self.fields, settings)
        self.experience = experience = experience or Experience(self.space, settings)
        limit = policies.affordable_depth(settings, self.space, experience.history_mib)
        varies = not settings.has_steady_beta
        has_model = limit > 0 and (settings.recovery or settings.depth_policy == "auto")
        self._has_model = self._is_regularised = has_model
        self._history = History(product, limit, 1.0 if varies else settings.beta, varies, has_model)
        self._must_warn_of_memory = limit < policies.wanted_depth(settings, self.space)
        self._must_warn_of_cap = callable(settings.depth_policy)
        # Where a series of single steps has got to.
        self._last: Point | None = None

    @property
    def planned(self) -> Record:
        """The step that led to the point last asked for."""
        return self._update.record

    @property
    def carries_history(self) -> bool:
        """Whether that step rests on columns of earlier solves."""
        return bool(self._update.fit.columns) and self._history.has_carried()

    @property
    def is_rescaled(self) -> bool:
        """Whether the user has asked for an inner product that follows x."""
        return self.settings.field_weights or self.settings.weights == "auto"

    def regularise(self, is_wanted: bool) -> None:
        """Use the curvature penalty and the escape, or do without, on a nearly linear map."""
        if self._has_model and is_wanted != self._is_regularised:
            self._history.clear()
            self._is_regularised, self._step.schedule = is_wanted, Schedule()
            self._history.keep_products(is_wanted, self._iterates.current)
            self.experience.begin(is_same_map=False)

    def balance(self, sizes: np.ndarray) -> bool:
        """From the next `tell`, weigh fields of these sizes alike. Says whether it will."""
        if self.is_rescaled:
            return False
        if not isinstance(self._scaling, FieldScaling):
            self._scaling = FieldScaling(self.product, self.fields, self.settings)
        self._scaling.balance(sizes)
        return True

    def start(
        self,
        solve: Solve,
        reuse: bool = False,
        objective: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        """Begin a solve. ``reuse`` says that what the last one has learnt can be trusted."""
        if self._last is None:
            self.begin_afresh(reuse and self.settings.reuse != 0)
        self._history.next_solve(self._solves_kept)
        self._iterates, self._journal, self._box = solve.iterates, solve.journal, solve.box
        self._step = SafeguardedStep(solve, self._history, objective, self.experience.inverse)
        self._trial, self._update = solve.iterates.current, self._no_step()
        self._initial_size, self._largest_norm = math.nan, 0.0
        # The current iterate's measurement, until the history has taken it in.
        self._pending: Measurement | None = None
        self._is_suggestion = self._awaits_tell = False

    def begin_afresh(self, carries_over: bool = False) -> None:
        """The solve that is about to begin is no further step of the last."""
        self._last = None
        self._progress = Progress(0, math.nan, math.nan, math.inf, depth=self._history.limit)
        self.experience.begin(carries_over)
        if not carries_over:
            self._history.clear()
            if self._scaling:
                self._scaling.forget()

    def redirect(self, x: np.ndarray) -> np.ndarray:
        """Earlier solves have a better point to offer than that last asked for. It is returned
        as the bounds have left it."""
        self._trial.x[:], self._update.is_carried = x, True
        self._step.limiter.limit(self._iterates.current, self._trial.x, True, False)
        self._journal.note(Kind.STEP_PREDICTED)
        return self._trial.x

    def ask(self, suggestion: np.ndarray | None = None) -> Point:
        """The point at which to evaluate the map. The caller fills its w, and may change its x.

        A ``suggestion`` is evaluated in its place, and is taken up only if it is the best so far,
        or begins a new map. With none, a second call before `tell` gives the same point.
        """
        if suggestion is None and (self._awaits_tell or self._iterates.is_empty):
            return self._trial
        if not self._iterates.is_empty:
            self._update_history()
            self._trial, self._awaits_tell = self._iterates.spare(), True
        self._is_suggestion = suggestion is not None
        if suggestion is None:
            self._take_step()
        else:
            self._trial.x[:], self._update = suggestion, self._no_step()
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
        trial, iterates, self._awaits_tell = self._trial, self._iterates, False
        is_first = trial is iterates.current
        if self._box and not failure:
            self._box.project(trial)
        if not failure and self._scaling and self._scaling.reweigh(trial) and not is_first:
            self._journal.note(Kind.REWEIGHED)
            is_new_map = True
        if is_first or is_new_map:
            if is_new_map and not failure:
                self._history.clear()
            if not failure and (step := self._begin_at(trial, is_new_map and not is_first)):
                return step
            self._journal.note(Kind.FAILED, reason=(failure := failure or why_not_finite()))
            return Step(self.planned, trial, None, failure)
        if self._is_suggestion:
            is_best = not failure and self.product.norms(trial.w)[0] < iterates.best.norm
            return (is_best and self._begin_at(trial)) or Step(self.planned, iterates.current)
        return self._compare(trial, failure, why_not_finite)

    def finish(self, has_converged: bool = False, goes_on: bool = False) -> None:
        """End a solve, and free what the next cannot use. If that ``goes_on``, it is one more step
        on the same map, and the way from this solve's iterate to its guess gives a column."""
        self._last = None
        if goes_on and not self._iterates.is_empty:
            self._update_history()
            self._last = self._iterates.current
        elif has_converged and self.experience.inverse:
            self._update_history()
            norms = self._progress.initial_norm, self._iterates.best.norm
            steps = self._progress.iteration - self._awaits_tell
            self.experience.learn(self._history, *norms, steps)
        self._pending = None
        self._history.free(self._solves_kept)

    def has_settled(self) -> bool:
        """Whether the point last asked for is near the solution, for all that we can tell."""
        step, size = self.product.norms(self._trial.x - self._iterates.current.x, self._trial.x)
        return step <= SETTLED * size

    def spectrum(self) -> Spectrum:
        """What the history says of g' near the last iterates."""
        if not self._is_regularised:
            return Spectrum()
        return of_history(self._history, self._iterates.current)

    @property
    def _solves_kept(self) -> float:
        if self.settings.reuse is None:
            return math.inf if self._last else 0
        return self.settings.reuse

    def _no_step(self) -> Update:
        is_guess = self._iterates.is_empty
        record = Record(beta=self.settings.beta, phase="start") if is_guess else Record()
        return Update(record, NO_FIT)

    def _take_step(self) -> None:
        """Write its end into the trial point."""
        history, progress, step, iterates = (
            self._history,
            self._progress,
            self._step,
            self._iterates,
        )
        progress.norm, progress.least_norm = iterates.current.norm, iterates.best.norm
        self.experience.damp(history)
        progress.available, progress.beta = len(history), history.beta
        if self._is_regularised:
            history.keep_products(not step.schedule.suspends(progress), iterates.current)
        self._update = update = step.take(progress, self._trial.x)

        m, self._expected_norm = update.record.depth, math.inf
        if self._must_warn_of_cap and update.wanted_depth > m == history.limit:
            self._must_warn_of_cap = False
            collective.warn(
                self.space.comm, policies.words_on_cap(self.settings, update.wanted_depth)
            )
        if update.fit.columns:
            gain = max(update.record.gain, history.least_gain)
            self._expected_norm = gain * history.stretch(m) * progress.norm
        if self.settings.drop == "forever" and step.filtered is not None:
            history.keep([*step.filtered, *range(m, len(history))])
        elif m and self.settings.depth_policy == "auto":
            # The depth grows no faster than columns come in, so older ones are of no more use.
            history.trim(m)
        progress.iteration += 1
        progress.depth = m or progress.depth

    def _begin_at(self, point: Point, follows_step: bool = False) -> Step | None:
        """Stand on ``point``, unless its w is not finite, and compare it with no earlier one."""
        last, length, change = self._iterates.current, 0.0, 0.0
        if follows_step:
            length, change = self.product.norms(point.x - last.x, point.w - last.w)
        is_first, earlier = self._iterates.is_empty, self._last if self._iterates.is_empty else None
        measured = self._measure(point, earlier)
        if not math.isfinite(point.norm):
            return None
        if follows_step and not length:
            # A step of no length would pass for convergence, so the next one stands in for it.
            length, change = point.norm, 0.0
        self._iterates.restart_at(point, measured.solution_norm)
        self._pending, self._largest_norm = measured, max(self._largest_norm, point.norm)
        if earlier:
            self.experience.follow(measured)
        self._step.begin_at(point)
        if is_first or self._progress.iteration == 0:
            self._progress.initial_norm, self._initial_size = point.norm, measured.solution_norm
            self._step.limiter.watch(point)
        evidence = Evidence.at(point, measured.solution_norm, length, change)
        evidence.is_new_map = follows_step
        return Step(self.planned, point, evidence)

    def _compare(self, trial: Point, failure: int, why_not_finite: Callable[[], int]) -> Step:
        """Measure the step to ``trial``, and keep it or reject it."""
        iterates, origin = self._iterates, self._iterates.current
        measured = None if failure else self._measure(trial, origin)
        if measured and not math.isfinite(measured.norm):
            failure, measured = why_not_finite(), None
        elif measured and self._has_run_off(measured.solution_norm):
            failure, measured = Reason.DIVERGED_DTOL, None
        if failure:
            self._journal.note(Kind.FAILED, reason=failure)
        self._note_surprise(measured)
        if measured and self._is_regularised:
            self.experience.follow(measured)
        has_gained = measured and measured.norm < origin.norm
        if self._update.is_carried and not has_gained and self.experience.inverse:
            self.experience.inverse.setbacks += 1
        if self.carries_history and not has_gained:
            self._journal.note(Kind.CARRIED_HISTORY_DROPPED)
            self._history.clear()
            return Step(self.planned, origin)

        action, is_kept = self._judge(measured)
        if action is Action.GIVE_UP:
            return Step(self.planned, iterates.best, None, failure or Reason.DIVERGED_DTOL)
        self._step.note_outcome(is_kept)
        if measured and is_kept:
            self._advance(measured)
        if self._step.recovery.mode == Search.NEAREST:
            self._step.limiter.keeps_signs = False
        if action is Action.ACCEPT and measured:
            lengths = measured.solution_norm, measured.step_norm, measured.change_norm
            return Step(self.planned, trial, Evidence.at(trial, *lengths), origin=origin)
        self._retreat(action)
        return Step(self.planned, iterates.current)

    def _note_surprise(self, measured: Measurement | None) -> None:
        progress = self._progress
        progress.surprise = 0.0
        if measured:
            expected = self._expected_norm
            progress.surprise = measured.norm / expected if expected else math.inf
        progress.calm_steps = 0 if depth.is_surprise(progress) else progress.calm_steps + 1
        # A step along which w has grown may have met a repelling direction.
        if not (measured and self._update.fit.columns) or measured.turn.real > 0:
            self._step.schedule.wake()

    def _judge(self, measured: Measurement | None) -> tuple[Action, bool]:
        """What to do, and whether the trial point becomes an iterate first."""
        if not self.settings.recovery:
            return (Action.ACCEPT, True) if measured else (Action.GIVE_UP, False)
        iterates, after = self._iterates, measured.norm if measured else math.nan
        kind = self._update.is_accelerated, iterates.plain is iterates.current
        outcome = Outcome(*kind, iterates.current.norm, after, iterates.best.norm)
        action, events = self._step.recovery.judge(outcome)
        for event in events:
            self._journal.note(event)
        return action, not outcome.has_failed

    def _advance(self, measured: Measurement) -> None:
        trial, step = self._trial, self._step
        self._iterates.advance(trial, measured.solution_norm, not self._update.is_accelerated)
        self._pending, self._largest_norm = measured, max(self._largest_norm, trial.norm)
        step.limiter.watch(trial)
        if step.objective:
            step.objective.accept()

    def _retreat(self, action: Action) -> None:
        """Stay, or go back to an earlier iterate. A penalised history can be kept, and is."""
        iterates, history = self._iterates, self._history
        self._update_history()
        has_lost_digits = iterates.current.norm > iterates.best.norm / self.space.epsilon**0.5
        if has_lost_digits or self.settings.depth_policy != "auto":
            history.clear()
        point = iterates.best if action is Action.BACK_TO_BEST else iterates.plain
        if action is not Action.REJECT and point is not iterates.current:
            self._pending = self._measure(point, iterates.current if len(history) else None)
            iterates.current = point
            if self._step.objective:
                self._step.objective.begin(point)

    def _measure(self, point: Point, last: Point | None = None) -> Measurement:
        if self._must_warn_of_memory and last and len(self._history) == self._history.limit:
            self._must_warn_of_memory = False
            words = memory.warning(self.settings, self.experience.mib, self._history.limit)
            collective.warn(self.space.comm, words)
        with self.space.timers.orthogonalise:
            return self._history.measure(point, last)

    def _has_run_off(self, size: float) -> bool:
        """Whether x has grown until x + w rounds to x, which would pass for a fixed point."""
        rounding = 100 * self.space.epsilon * size
        return size > 1e3 * self._initial_size and rounding > self._largest_norm > 0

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
                history.push(self._iterates.current, measured)
        self._pending = None

    def state(self) -> dict[str, Any]:
        """With `arrays`, all that is needed to go on from the last `tell`."""
        self._update_history()
        step = self._step
        return {
            "iterates": self._iterates.state(),
            "history": self._history.state(),
            "progress": asdict(self._progress),
            "recovery": asdict(step.recovery),
            "schedule": asdict(step.schedule),
            "scaling": self._scaling and self._scaling.state(),
            "experience": self.experience.state(),
            "escapes": step.escapes,
            "keeps_signs": step.limiter.keeps_signs,
            "objective": step.objective.recent if step.objective else [],
            "initial_size": self._initial_size,
            "largest_norm": self._largest_norm,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take a `state`. Then fill `arrays`, and call `resume`."""
        step = self._step
        self._history.restore(state["history"])
        self._iterates.restore(state["iterates"])
        self._progress = Progress(**state["progress"])
        step.recovery = step.recovery.restored(state["recovery"])
        step.schedule = Schedule(**state.get("schedule", {}))
        self.experience.restore(state.get("experience", {}))
        step.escapes = state["escapes"]
        step.limiter.keeps_signs &= state["keeps_signs"]
        if state["scaling"] and len(self.fields.names) > 1 and not self._scaling:
            self._scaling = FieldScaling(self.product, self.fields, self.settings)
        if self._scaling and state["scaling"] is not None:
            self._scaling.restore(state["scaling"])
        if step.objective:
            step.objective.recent = state["objective"]
        self._initial_size, self._largest_norm = state["initial_size"], state["largest_norm"]

    def arrays(self) -> list[np.ndarray]:
        scaling = self._scaling.arrays() if self._scaling else []
        arrays = self._iterates.arrays() + self._history.arrays() + self.experience.arrays()
        return arrays + scaling

    def resume(self) -> None:
        if self._scaling:
            self._scaling.resume()
        self._history.resume(self._iterates.current)
