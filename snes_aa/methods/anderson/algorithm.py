"""Pollock and Rebholz's Algorithm 2.2. The numbers are those of the paper's equations.

    for k = 0, 1, …
        w = g(x) − x
        x ← step(…)

The history keeps E and F, the differences of the iterates and of their residuals, newest first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.point import Point
from ...options import Settings
from ...records import Progress, Record
from . import filters
from .filters import NO_FIT, Fit, Window
from .history import History
from .policies import choose_beta, choose_depth, filtered


@dataclass(slots=True)
class Update:
    """What a step has done. Its ``fit`` has the columns that the filters kept, and their γ.

    It ``is_carried`` if it rests on earlier solves too.
    """

    record: Record
    fit: Fit
    wanted_depth: int = 0
    is_carried: bool = False

    @property
    def is_accelerated(self) -> bool:
        return bool(self.fit.columns) or self.is_carried


def step(
    history: History,
    current: Point,
    progress: Progress,
    settings: Settings,
    out: np.ndarray,
    least_squares: Callable[[Window, Settings], Fit] = filters.fit,
) -> Update:
    """Write the next iterate into ``out``. Only ``least_squares`` is ours to replace."""
    space = history.space
    with space.timers.fit:
        # The depth m, which may follow ‖w‖ (Section 5.1).
        wanted = choose_depth(progress, settings, space) if current.norm else 0
        m = min(wanted, len(history))
        # The newest m columns of F (2.9), less those that the safeguard drops (Section 5.1.3),
        # and the γ that minimises ‖w − Fγ‖ (2.10).
        fit = least_squares(filtered(history.window(m), settings, space), settings) if m else NO_FIT
        # The gain θ = ‖w − Fγ‖ / ‖w‖ (2.8), on which the damping β may depend.
        progress.gain = fit.gain
        beta = choose_beta(progress, settings, space)
    with space.timers.combine:
        # x − Eγ + β (w − Fγ), by (2.7) and (2.11).
        history.combine(current, fit.columns, fit.gamma, beta, out)
    phase = "anderson" if fit.columns else "picard"
    return Update(
        Record(0, 0.0, m, len(fit.columns), fit.gain, beta, fit.condition, phase), fit, wanted
    )
