"""Anderson acceleration on arrays: `ask` for a point, and `tell` what the map gave there."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .. import collective
from ..options import Settings
from ..reasons import FAILURES, Reason
from ..records import Progress, Record
from . import depth, filters, policies
from .history import History, Measurement, Point
from .inner_product import InnerProduct
from .iterates import Iterates
from .recovery import Action, Outcome, Recovery
from .scaling import Fields, Scaling


@dataclass(slots=True)
class Step:
    """What came of one evaluation of the map.

    Attributes
    ----------
    point
        The iterate that the solve now stands on.
    measured
        What is known of that iterate, or None if the point evaluated was rejected.
    failure
        Why the solve cannot go on, or 0.
    """

    record: Record
    point: Point
    measured: Measurement | None
    failure: int = 0


def _not_finite() -> int:
    return Reason.DIVERGED_FUNCTION_NANORINF


class Accelerator:
    """After `start`, call `ask` and `tell` in turn::

    point = accelerator.ask()
    point.w[:] = g(point.x) - point.x
    step = accelerator.tell()
    """

    def __init__(
        self, product: InnerProduct, settings: Settings, fields: Fields | None = None
    ) -> None:
        self.product, self.space, self.settings = product, product.space, settings
        self._scaling = fields and Scaling(product, fields, settings)
        varies = settings.damping != "constant"
        limit = policies.affordable_depth(settings, self.space)
        self._history = History(product, limit, 1.0 if varies else settings.beta, varies)
        self._iterates = Iterates(self.space, settings.recovery)
        self._must_warn_of_memory = limit < policies.wanted_depth(settings)

    @property
    def current(self) -> Point:
        return self._iterates.current

    @property
    def best(self) -> Point:
        return self._iterates.best

    @property
    def planned(self) -> Record:
        """The step that led to the point last asked for."""
        return self._record

    def start(self, guess: np.ndarray, reuse: bool = False) -> None:
        """Begin a solve. ``reuse`` says that the last one's history can be trusted."""
        if not (reuse and self.settings.reuse):
            self._history.clear()
            if self._scaling:
                self._scaling.forget()
        self._history.next_solve(self.settings.reuse)
        self._progress = Progress(0, math.nan, math.nan, math.inf, depth=self._history.limit)
        self._recovery = Recovery()
        self._trial = point = self.current
        point.x[:], point.norm, point.function_norm = guess, math.nan, math.nan
        self._iterates.restart_at(point)
        self._record = Record(beta=self.settings.beta, phase="start")
        self._expected_norm, self._initial_size, self._largest_norm = math.inf, math.nan, 0.0
        # The current iterate's measurement, until the history has taken it in.
        self._pending: Measurement | None = None
        self._is_suggestion = False

    def ask(self, suggestion: np.ndarray | None = None) -> Point:
        """The point at which to evaluate the map. The caller fills its w, and may change its x.

        A ``suggestion`` is evaluated in its place, and is taken up only if it is the best so far.
        """
        if math.isnan(self._progress.initial_norm):
            return self._trial
        self._update_history()
        self._trial, self._is_suggestion = self._iterates.spare(), suggestion is not None
        if suggestion is None:
            self._record = self._take_step()
        else:
            self._trial.x[:], self._record = suggestion, Record()
        return self._trial

    def tell(self, failure: int = 0, why_not_finite: Callable[[], int] = _not_finite) -> Step:
        """Take in the point last asked for.

        ``failure`` says why the map failed there, if the caller knows that it did.
        ``why_not_finite`` is asked if w turns out to hold NaN or Inf.
        """
        record, trial, is_first = self._record, self._trial, self._trial is self.current
        if not failure and self._scaling and self._scaling.reweigh(trial) and not is_first:
            record.note("fields reweighed")
            self._history.clear()
            return self._begin_at(trial)
        if is_first:
            if not failure and (step := self._begin_at(trial)).measured:
                return step
            failure = failure or why_not_finite()
            record.note(FAILURES[failure])
            return Step(record, trial, None, failure)
        if self._is_suggestion:
            if not failure and self.product.norms(trial.w)[0] < self.best.norm:
                return self._begin_at(trial)
            return Step(record, self.current, None)

        measured = None if failure else self._measure(trial, self.current)
        if measured and not math.isfinite(measured.norm):
            failure, measured = why_not_finite(), None
        elif measured and self._has_run_off(measured.solution_norm):
            failure, measured = Reason.DIVERGED_DTOL, None
        if failure:
            record.note(FAILURES[failure])
        action = self._judge(measured)
        if action is Action.ACCEPT:
            self._iterates.advance(trial, by_plain_step=not record.effective_depth)
            self._pending, self._largest_norm = measured, max(self._largest_norm, trial.norm)
            return Step(record, trial, measured)
        if action is Action.GIVE_UP:
            return Step(record, self.best, None, failure or Reason.DIVERGED_DTOL)
        self._history.clear()
        if action is not Action.REJECT:
            iterates = self._iterates
            iterates.current = iterates.best if action is Action.BACK_TO_BEST else iterates.plain
            self._pending = self._measure(self.current)
        return Step(record, self.current, None)

    def _take_step(self) -> Record:
        """One step of the paper's algorithm."""
        history, progress, settings = self._history, self._progress, self.settings
        progress.norm, progress.least_norm = self.current.norm, self.best.norm
        progress.available = len(history)

        with self.space.timers.fit:
            m = 0
            if not self._recovery.plain_steps:
                m = min(policies.choose_depth(progress, settings, self.space), len(history))
            fit = filters.fit(history.window(m), settings) if m else filters.NO_FIT
            columns = fit.columns
        record = self._combine(m, fit)
        if columns and self._recovery.wary_steps and self._goes_backward():
            record = self._combine(m, filters.NO_FIT)
            record.note("backward step replaced")

        gain = max(record.gain, history.least_gain)
        self._expected_norm = gain * history.stretch(m) * progress.norm if columns else math.inf
        if settings.drop == "forever" and len(columns) < m:
            history.keep([*columns, *range(m, len(history))])
        progress.iteration += 1
        progress.depth = m or progress.depth
        return record

    def _combine(self, m: int, fit: filters.Fit) -> Record:
        self._progress.gain = fit.gain
        beta = policies.choose_beta(self._progress, self.settings, self.space)
        beta *= 1 if fit.columns else self._recovery.relaxation
        with self.space.timers.combine:
            self._history.combine(self.current, fit.columns, fit.gamma, beta, self._trial.x)
        phase = "anderson" if fit.columns else "picard"
        return Record(0, 0.0, m, len(fit.columns), fit.gain, beta, fit.condition, phase)

    def _goes_backward(self) -> bool:
        """Whether the trial lies against w, as it does on the way to a repelling point."""
        step, image = self._trial.x - self.current.x, self.product.apply(self.current.w)
        return self.space.total(self.space.dot(step, image).real) < 0

    def _begin_at(self, point: Point) -> Step:
        """Stand on ``point``, and compare it with no earlier iterate."""
        measured = self._measure(point)
        if not math.isfinite(point.norm):
            return Step(self._record, self.best, None, Reason.DIVERGED_FUNCTION_NANORINF)
        self._iterates.restart_at(point)
        self._pending, self._recovery = measured, Recovery()
        self._largest_norm = max(self._largest_norm, point.norm)
        if self._progress.iteration == 0:
            self._progress.initial_norm, self._initial_size = point.norm, measured.solution_norm
        return Step(self._record, point, measured)

    def _measure(self, point: Point, last: Point | None = None) -> Measurement:
        if self._must_warn_of_memory and last and len(self._history) == self._history.limit:
            self._must_warn_of_memory = False
            collective.warn(
                self.space.comm,
                f"the history has reached {self.settings.flag('memory_limit')} "
                f"({self.settings.memory_limit:g} MiB a rank) at depth {self._history.limit}, "
                "so the window now slides",
            )
        with self.space.timers.orthogonalise:
            return self._history.measure(point, last)

    def _has_run_off(self, size: float) -> bool:
        """Whether x has grown until x + w rounds to x, which would pass for a fixed point."""
        rounding = 100 * self.space.epsilon * size
        return size > 1e3 * self._initial_size and rounding > self._largest_norm > 0

    def _judge(self, measured: Measurement | None) -> Action:
        record, progress = self._record, self._progress
        length, after = (measured.step_norm, measured.norm) if measured else (math.nan, math.nan)
        before, accelerated = self.current.norm, record.effective_depth > 0
        surprise = after / self._expected_norm if self._expected_norm else math.inf
        progress.surprise = surprise if measured else 0.0
        if accelerated and not after < before and self._history.drop_carried():
            record.note("carried history dropped")
            return Action.REJECT
        if not self.settings.recovery:
            return Action.ACCEPT if measured else Action.GIVE_UP
        norms = (before, after, self.best.norm, progress.initial_norm)
        outcome = Outcome(accelerated, length, *norms, depth.is_surprise(progress))
        action, event = self._recovery.judge(outcome)
        if event:
            record.note(event)
        return action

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
            "scaling": self._scaling and self._scaling.state(),
            "initial_size": self._initial_size,
            "largest_norm": self._largest_norm,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take a `state`. Then fill `arrays`, and call `resume`."""
        self._history.restore(state["history"])
        self._iterates.restore(state["iterates"])
        self._progress = Progress(**state["progress"])
        self._recovery = Recovery(**state["recovery"])
        if self._scaling:
            self._scaling.restore(state["scaling"])
        self._initial_size, self._largest_norm = state["initial_size"], state["largest_norm"]

    def arrays(self) -> list[np.ndarray]:
        return self._iterates.arrays() + self._history.arrays()

    def resume(self) -> None:
        self._history.resume()
