"""The least squares with a penalty on curvature, and when that is worth its cost."""

import math
from dataclasses import dataclass

import numpy as np

from ...options import Settings
from ...records import Progress
from . import curvature, filters
from .curvature import Curvature
from .filters import Fit, Window
from .history import History
from .secants import Secants

# All of these were fitted on the maps.
# The curvature is fitted again when this share of the columns is new.
REFIT = 0.1
# The penalty is idle if the error that it stands for is below this share of the model's residual.
IDLE = 0.1
# It is suspended only after so many idle steps.
IDLE_STEPS = 8
# A residual above this multiple of the paper's first-order bound ends a suspension.
SURPRISE = 1.5
# A map that needs damping gets more penalty, by this power of β. Without that, one heated cavity in
# eight takes half as many steps again.
CAUTION = 0.25


@dataclass(slots=True)
class Schedule:
    """On a map that behaves as a linear one, steps do without the model for longer and longer.

    Attributes
    ----------
    size, age
        The curvature that was last fitted, and the steps since.
    idle_steps
        Those in a row on which the penalty was idle or suspended.
    suspended_steps, least_norm
        A suspension ends after so many more steps, or when ‖w‖ falls below this. The old columns'
        errors stay as they are, and would then no longer be small beside it.
    """

    size: float = 0.0
    age: int = 0
    idle_steps: int = 0
    suspended_steps: int = 0
    least_norm: float = 0.0

    def kept_size(self, progress: Progress, depth: int) -> float | None:
        """None if it must be fitted. Call it once for each step that has a model."""
        self.age += 1
        if self.age <= REFIT * depth and self.age < progress.calm_steps and self.size:
            return self.size
        self.age = 0
        return None

    def after_model(self, progress: Progress, depth: int, share: float) -> None:
        """``share`` is the expected error of a step over its expected residual."""
        self.idle_steps = self.idle_steps + 1 if share < IDLE else 0
        # Taking the model up again costs a few steps' work for every ten columns.
        if self.idle_steps >= max(IDLE_STEPS, depth / 2):
            self.suspended_steps = 3 * self.idle_steps
            self.least_norm = progress.norm * share / (3 * IDLE)

    def wake(self) -> None:
        self.idle_steps = self.suspended_steps = 0

    def suspends(self, progress: Progress) -> bool:
        """Whether this step does without the model."""
        if progress.surprise > SURPRISE:
            self.wake()
        if not self.suspended_steps or progress.norm < self.least_norm:
            self.suspended_steps = 0
            return False
        self.idle_steps, self.suspended_steps = self.idle_steps + 1, self.suspended_steps - 1
        return True


class PenalisedFit:
    """One step's least squares. Under a depth policy other than auto it only models the map.

    Attributes
    ----------
    secants, errors, gamma
        After a call: the model, the error that curvature puts into it, and all m coefficients.
    """

    secants: Secants
    errors: Curvature
    gamma: np.ndarray

    def __init__(self, history: History, progress: Progress, schedule: Schedule) -> None:
        self._history, self._progress, self._schedule = history, progress, schedule

    def __call__(self, window: Window, settings: Settings) -> Fit:
        history, progress, schedule = self._history, self._progress, self._schedule
        assert history.products
        depth, self.secants = len(window.lengths), history.secants(window, history.products)
        size = schedule.kept_size(progress, depth)
        lowered = history.beta / settings.beta if settings.damping == "auto" else 1.0
        weight = curvature.WEIGHT / lowered**CAUTION
        self.errors = curvature.estimate(
            self.secants, history.beta, weight=weight, size=size and size * window.norm
        )
        schedule.size = self.errors.size / window.norm

        is_penalised = settings.depth_policy == "auto"
        fit = filters.fit(self.errors.added_to(window) if is_penalised else window, settings)
        if not fit.columns:
            return fit
        self.gamma = np.zeros(depth, history.space.dtype)
        self.gamma[fit.columns] = fit.gamma
        if is_penalised:
            fit.gain = _gain(window, self.gamma)
        share = self.errors.error(self.gamma) / max(fit.gain, history.least_gain)
        schedule.after_model(progress, depth, share)
        return fit


def _gain(window: Window, gamma: np.ndarray) -> float:
    """That of the problem with no penalty."""
    columns, w = window.vectors[:, :-1], window.vectors[:, -1]
    missed = w - columns.dot(gamma * window.lengths / window.norm)
    return min(math.sqrt(np.vdot(missed, missed).real), 1.0)
