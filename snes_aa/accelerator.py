"""Anderson acceleration on arrays: from an iterate and its residual to the next iterate."""

import math
from numbers import Integral, Real

import numpy as np

from . import collective, damping, depth, filters
from .errors import SetupError
from .events import COMBINE, FIT, ORTHOGONALISE
from .history import History, Measurement, Point
from .inner_products import InnerProduct
from .options import Settings
from .records import Progress, Record
from .recovery import Action, Outcome, Recovery


class Accelerator:
    """The caller alternates `propose`, which writes ``trial.x``, with filling ``trial.w``.

    Attributes
    ----------
    current, best, plain
        The iterate that we stand on, the one with the least ‖w‖, and the last one that plain
        steps alone reached. They share storage where they coincide.
    """

    def __init__(self, product: InnerProduct, settings: Settings) -> None:
        self.space, self.settings = product.space, settings
        varies = settings.damping != "constant"
        self.wanted_depth = math.inf if settings.depth_policy == "unbounded" else settings.depth
        limit = self.wanted_depth
        if settings.depth_policy in ("auto", "unbounded"):
            limit = min(limit, self._affordable_depth(varies))
        self.history = History(product, int(limit), 1.0 if varies else settings.beta, varies)
        self.points = [Point(self.space.empty(), self.space.empty())]
        self.trial = self.points[0]
        self.warned = False
        self.begin()

    def begin(self) -> None:
        """Get ready for a solve, whose initial guess goes into ``trial``."""
        self.history.next_solve(self.settings.reuse)
        self.progress = Progress(0, math.nan, math.nan, math.inf, depth=self.history.limit)
        self.recovery = Recovery()
        self.current = self.best = self.plain = self.trial
        self.trial.norm = self.trial.shown = math.nan
        self.expected = math.inf
        self.previous: Point | None = None
        self.pending: Measurement | None = None

    def start_at(self, point: Point) -> Measurement:
        """Stand on ``point``, and compare it with no earlier iterate."""
        measured = self._stand_on(point)
        if math.isfinite(point.norm):
            self.best = self.plain = point
            self.recovery = Recovery()
        if self.progress.iteration == 0:
            self.progress.initial_norm = point.norm
        return measured

    def replace_current(self, point: Point) -> None:
        """Stand on ``point`` as if the last step had led there."""
        replaced, previous = self.current, self.previous
        if previous is None:
            self._stand_on(point)
        else:
            self.current, self.trial = previous, point
            self.pending, self.current = self.measure_trial(), point
        if math.isfinite(point.norm):
            self.best = point if self.best is replaced or point.norm < self.best.norm else self.best
            self.plain = point if self.plain is replaced else self.plain

    def propose(self) -> Record:
        """Take one step of the paper's algorithm."""
        history, progress, settings = self.history, self.progress, self.settings
        self.absorb()
        progress.norm, progress.least_norm = self.current.norm, self.best.norm
        progress.available = len(history)

        with FIT:
            m = 0 if self.recovery.plain_steps else min(self._choose_depth(), len(history))
            fit = filters.fit(history.window(m), settings) if m else filters.NO_FIT
            columns = fit.columns
        self.trial = self.spare_point()
        record = self._combine(m, fit)
        if columns and self.recovery.wary_steps and self._goes_backward():
            record = self._combine(m, filters.NO_FIT)
            record.note("backward step replaced")

        gain = max(record.gain, history.least_gain)
        self.expected = gain * history.stretch(m) * progress.norm if columns else math.inf
        if settings.drop == "forever" and len(columns) < m:
            history.keep([*columns, *range(m, len(history))])
        progress.iteration += 1
        progress.depth = m or progress.depth
        return record

    def _combine(self, m: int, fit: filters.Fit) -> Record:
        self.progress.gain = fit.gain
        beta = self._choose_beta() * (1 if fit.columns else self.recovery.relaxation)
        with COMBINE:
            self.history.combine(self.current, fit.columns, fit.gamma, beta, self.trial.x)
        phase = "anderson" if fit.columns else "picard"
        return Record(0, 0.0, m, len(fit.columns), fit.gain, beta, fit.condition, phase)

    def _goes_backward(self) -> bool:
        """Whether the trial lies against w, as it does on the way to a repelling point."""
        step, image = self.trial.x - self.current.x, self.history.product.apply(self.current.w)
        slope = self.space.dot(step, image).real
        return self.space.sum(np.array([slope]))[0] < 0

    def measure_trial(self) -> Measurement:
        if len(self.history) == self.history.limit < self.wanted_depth:
            self._warn_of_memory()
        with ORTHOGONALISE:
            return self.history.measure(self.trial, self.current)

    def consider(self, record: Record, measured: Measurement | None) -> Action:
        """Move to the trial, or recover from it. None says that the map failed there."""
        action = self._judge(record, measured)
        if action is Action.ACCEPT:
            if self.plain is self.current and not record.effective_depth:
                self.plain = self.trial
            self.previous, self.current, self.pending = self.current, self.trial, measured
            if self.current.norm < self.best.norm:
                self.best = self.current
        elif action is Action.REJECT:
            self.history.clear()
        elif action is not Action.GIVE_UP:
            self.history.clear()
            self._stand_on(self.best if action is Action.BACK_TO_BEST else self.plain)
        return action

    def _judge(self, record: Record, measured: Measurement | None) -> Action:
        length, after = (measured.step_norm, measured.norm) if measured else (math.nan, math.nan)
        before, accelerated = self.current.norm, record.effective_depth > 0
        surprise = after / self.expected if self.expected else math.inf
        self.progress.surprise = surprise if measured else 0.0
        if accelerated and not after < before and self.history.drop_carried():
            record.note("carried history dropped")
            return Action.REJECT
        if not self.settings.recovery:
            return Action.ACCEPT if measured else Action.GIVE_UP
        norms = (before, after, self.best.norm, self.progress.initial_norm)
        outcome = Outcome(accelerated, length, *norms, depth.is_surprise(self.progress))
        action, event = self.recovery.judge(outcome)
        record.note(event)
        return action

    def absorb(self) -> None:
        """Bring the history up to the current iterate."""
        if self.pending is None:
            return
        history, settings = self.history, self.settings
        age = self.progress.iteration - settings.delay
        with ORTHOGONALISE:
            if self.previous is None or age <= 0 or not history.limit:
                history.aim(self.pending)
            elif settings.period and age % settings.period == 0:
                history.clear()
                history.aim(self.pending)
            else:
                history.push(self.current, self.pending)
        self.previous = self.pending = None

    def spare_point(self) -> Point:
        taken = {id(point) for point in (self.current, self.best, self.previous)}
        if self.settings.recovery:
            taken.add(id(self.plain))
        for point in self.points:
            if id(point) not in taken:
                return point
        self.points.append(Point(self.space.empty(), self.space.empty()))
        return self.points[-1]

    def _stand_on(self, point: Point) -> Measurement:
        self.previous, self.current = None, point
        with ORTHOGONALISE:
            self.pending = self.history.measure(point)
        return self.pending

    def _choose_depth(self) -> int:
        policy = self.settings.depth_policy
        if self.progress.iteration < self.settings.delay:
            return 0
        if isinstance(policy, str):
            return depth.POLICIES[policy](self.progress, self.settings)
        chosen = self.space.comm.bcast(policy(self.progress))
        if not isinstance(chosen, Integral) or int(chosen) < 0:
            raise SetupError(f"the depth policy returned {chosen!r}, not an integer, 0 or more")
        return int(chosen)

    def _choose_beta(self) -> float:
        rule = self.settings.damping
        if self.progress.iteration == 0 and not self.settings.damp_first_step:
            return 1.0
        if isinstance(rule, str):
            return damping.RULES[rule](self.progress, self.settings)
        chosen = self.space.comm.bcast(rule(self.progress))
        if not isinstance(chosen, Real) or not 0 < float(chosen) <= 1:
            raise SetupError(f"the damping rule returned {chosen!r}, not a number in (0, 1]")
        return float(chosen)

    def _affordable_depth(self, beta_varies: bool) -> int:
        """The greatest m whose long vectors and small matrices fit in the memory limit."""
        entries = self.settings.memory_limit * 2**20 / self.space.dtype.itemsize
        linear, quadratic = (7 / 3 + beta_varies) * self.space.largest_size, 8
        root = math.sqrt(linear**2 + 4 * quadratic * entries)
        return max(int(2 * entries / (linear + root)), 1)

    def _warn_of_memory(self) -> None:
        if not self.warned:
            self.warned = True
            collective.warn(
                self.space.comm,
                f"the history has reached {self.settings.flag('memory_limit')} "
                f"({self.settings.memory_limit:g} MiB a rank) at depth {self.history.limit}, "
                "so the window now slides",
            )
