"""The paper's step, with what the defaults put round it.

take a plain step, if recovery asks for one
else take the paper's, with the penalty in its least squares
if that heads for a point that repels plain iteration, escape from it instead
else let the inverse that earlier solves have left act on what the columns leave of w
pull it back from the bounds, and until it does not raise the objective
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.events import Kind
from ...core.point import Point
from ...core.solve import Solve
from ...records import Progress, Record
from . import algorithm, escape
from .algorithm import Update
from .carried import CarriedInverse
from .filters import NO_FIT, Fit
from .history import History
from .limiter import Limiter
from .objective import Objective
from .penalty import PenalisedFit, Schedule
from .policies import choose_beta
from .recovery import Recovery, Search

# A step shorter than this share of w would teach nothing. It is about √ε.
ZERO_STEP = 1e-8


class SafeguardedStep:
    """For one solve. ``objective`` is a function that the solution minimises.

    Attributes
    ----------
    filtered
        The columns that the filters kept for the last step, or None if they were not asked.
    escapes
        The steps in a row that have led away from a repelling point.
    """

    def __init__(
        self,
        solve: Solve,
        history: History,
        objective: Callable[[np.ndarray], float] | None,
        carried: CarriedInverse | None,
    ) -> None:
        settings, space = solve.settings, solve.space
        self._solve, self._history, self._settings = solve, history, settings
        target = Search.NEAREST if settings.target == "any" else Search.ATTRACTING
        self.recovery, self.schedule = Recovery(target, target), Schedule()
        keeps_signs = settings.recovery and target == Search.ATTRACTING and space.is_real
        self.limiter = Limiter(space, solve.box, keeps_signs)
        self.objective = None
        if objective and settings.recovery:
            self.objective = Objective(objective, space.epsilon)
        self._carried = carried
        self.filtered: list[int] | None = None
        self.escapes, self._is_escape = 0, False

    def begin_at(self, point: Point) -> None:
        """Forget all earlier iterates."""
        target = self.recovery.target
        self.recovery, self.schedule = Recovery(target, target), Schedule()
        if self.objective:
            self.objective.begin(point)

    def take(self, progress: Progress, out: np.ndarray) -> Update:
        """Write the end of the step from the current iterate into ``out``."""
        self.filtered, self._is_escape = None, False
        if self.recovery.plain_steps:
            update = self._plain(progress, out)
        else:
            update = self._accelerated(progress, out)
            if self._carried and self._carried.pays and not self._is_escape:
                self._carry(self._carried, update, progress, out)
        self._limit(update, out)
        if self.objective and self.recovery.mode != Search.FALLBACK:
            return self._consult(self.objective, update, progress, out)
        return update

    def note_outcome(self, is_kept: bool) -> None:
        self.escapes = self.escapes + 1 if is_kept and self._is_escape else 0

    def _accelerated(self, progress: Progress, out: np.ndarray) -> Update:
        history, current = self._history, self._solve.iterates.current
        arguments = history, current, progress, self._settings, out
        model = PenalisedFit(history, progress, self.schedule) if history.products else None
        update = algorithm.step(*arguments, model) if model else algorithm.step(*arguments)
        if update.record.depth:
            self.filtered = update.fit.columns
        if not (model and update.fit.columns and self._settings.recovery):
            return update

        secants, beta = model.secants, update.record.beta
        is_attracting = self.recovery.mode == Search.ATTRACTING
        if is_attracting and escape.is_needed(secants, model.errors, model.gamma, beta):
            return self._escape(update, model, progress, out)
        shortest = ZERO_STEP * min(1.0, math.sqrt(secants.ee[0, 0].real))
        if not secants.step(model.gamma, beta)[1] > shortest:
            return self._plain(progress, out, update.record.depth)
        return update

    def _carry(
        self, inverse: CarriedInverse, update: Update, progress: Progress, out: np.ndarray
    ) -> None:
        """Put Pr in the place of βr. A damping that varies from step to step shortens that."""
        if progress.iteration < self._settings.delay:
            return
        history, fit, beta, update.is_carried = self._history, update.fit, update.record.beta, True
        leftover = history.leftover(self._solve.iterates.current, fit.columns, fit.gamma)
        correction = inverse.correction(leftover)
        if beta < history.beta:
            correction *= beta / history.beta
        elif beta > history.beta:
            correction += (history.beta - beta) * leftover
        out += correction
        update.record.phase = "anderson"

    def _escape(
        self, update: Update, model: PenalisedFit, progress: Progress, out: np.ndarray
    ) -> Update:
        record, solve, self._is_escape = update.record, self._solve, True
        away = escape.time_step(model.secants, model.errors, model.gamma, record.beta, self.escapes)
        if away is None:
            solve.journal.note(Kind.BACKWARD_STEP_REPLACED)
            return self._plain(progress, out, record.depth)
        (gamma, time), columns = away, list(range(record.depth))
        solve.journal.note(Kind.TIME_STEP_TAKEN, time=time)
        share, record.gain = 1 / (1 + record.beta / time), model.secants.residual(gamma)
        self._history.combine(solve.iterates.current, columns, gamma, record.beta, out, share)
        return Update(record, Fit(columns, gamma))

    def _plain(self, progress: Progress, out: np.ndarray, offered: int = 0) -> Update:
        progress.gain, solve = 1.0, self._solve
        beta = choose_beta(progress, self._settings, solve.space) * self.recovery.relaxation
        self._history.combine(solve.iterates.current, [], NO_FIT.gamma, beta, out)
        return Update(Record(depth=offered, beta=beta), NO_FIT)

    def _limit(self, update: Update, out: np.ndarray) -> None:
        is_whole = self.recovery.relaxation == 1
        self.limiter.limit(self._solve.iterates.current, out, update.is_accelerated, is_whole)

    def _consult(
        self, objective: Objective, update: Update, progress: Progress, out: np.ndarray
    ) -> Update:
        """Pull an accelerated step toward the plain one, and a plain one toward its start."""
        solve, current = self._solve, self._solve.iterates.current
        if update.is_accelerated:
            halvings = objective.shorten(out, current.x + update.record.beta * current.w)
            if halvings is None:
                self._limit(update := self._plain(progress, out, update.record.depth), out)
                solve.journal.note(Kind.REPLACED_FOR_OBJECTIVE)
        if not update.is_accelerated:
            halvings = objective.shorten(out, current.x)
        if halvings:
            solve.journal.note(Kind.SHORTENED_FOR_OBJECTIVE)
        if solve.box:
            solve.box.clip(out)
        return update
