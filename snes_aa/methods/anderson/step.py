"""Choosing a step: the paper's algorithm, and what the defaults put round it. Small arrays only."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.events import Kind
from ...options import Settings
from ...records import Progress, Record
from . import curvature, depth, escape, filters, policies
from .history import History
from .recovery import Mode, Recovery
from .schedule import Schedule

# A step shorter than this share of w would teach nothing. It is about √ε.
ZERO_STEP = 1e-8
# A locally linear map that has stretched a step by more than this gets neither the penalty nor the
# escape. Fitted on the suite.
EXPANDING = 2.0


@dataclass(slots=True)
class Plan:
    """The step ``scale`` (−Eγ + β (w − Fγ)), on these ``columns`` of the history.

    ``length`` is its norm if that is known, and ``filtered`` says what the filters kept.
    """

    record: Record
    columns: list[int] = field(default_factory=list)
    gamma: np.ndarray = field(default_factory=lambda: filters.NO_FIT.gamma)
    scale: float = 1.0
    length: float = math.nan
    filtered: list[int] | None = None
    is_escape: bool = False
    events: list[tuple[Kind, dict[str, float]]] = field(default_factory=list)


def plan(
    history: History,
    progress: Progress,
    settings: Settings,
    recovery: Recovery,
    schedule: Schedule,
    escapes: int,
) -> Plan:
    """``escapes`` counts the steps in a row that have led away from a repelling point."""
    space = history.space
    m = 0 if recovery.plain_steps else policies.choose_depth(progress, settings, space)
    m = min(m, len(history))
    if not (m and progress.norm):
        return plain_step(progress, settings, recovery, history)

    window = history.window(m)
    # Plain steps cannot settle on such a map, and anything but full GMRES-like steps stagnates.
    is_unregularised = depth.is_locally_linear(progress) and history.stretch(m) > EXPANDING
    secants = errors = None
    if history.products and not is_unregularised:
        secants, size = history.secants(window, history.products), schedule.kept_size(progress, m)
        errors = curvature.estimate(secants, history.beta, size=size and size * progress.norm)
        schedule.size = errors.size / progress.norm
    is_penalised = errors is not None and settings.depth_policy == "auto"
    fit = filters.fit(errors.added_to(window) if errors and is_penalised else window, settings)
    if not fit.columns:
        return plain_step(progress, settings, recovery, history, m, filtered=[])
    gamma = np.zeros(m, space.dtype)
    gamma[fit.columns] = fit.gamma
    progress.gain = _gain(window, gamma) if is_penalised else fit.gain
    if errors:
        schedule.after_model(
            progress, m, errors.error(gamma) / max(progress.gain, history.least_gain)
        )
    beta = policies.choose_beta(progress, settings, space)
    record = Record(0, 0.0, m, len(fit.columns), progress.gain, beta, fit.condition, "anderson")
    step = Plan(record, fit.columns, fit.gamma, filtered=fit.columns)
    if not (settings.recovery and secants and errors):
        return step

    if recovery.mode == Mode.ATTRACTING and escape.is_needed(secants, errors, gamma, beta):
        if not (away := escape.time_step(secants, errors, gamma, beta, escapes)):
            step = plain_step(progress, settings, recovery, history, m, fit.columns)
            step.events.append((Kind.BACKWARD_STEP_REPLACED, {}))
            step.is_escape = True
            return step
        gamma, time = away
        step.columns, step.gamma, step.is_escape = list(range(m)), gamma, True
        step.scale, record.gain = 1 / (1 + beta / time), secants.residual(gamma)
        step.events.append((Kind.TIME_STEP_TAKEN, {"time": time}))
    length = secants.step(gamma, beta)[1]
    if not length > ZERO_STEP * min(1.0, math.sqrt(secants.ee[0, 0].real)):
        return plain_step(progress, settings, recovery, history, m, fit.columns)
    step.length = step.scale * length * progress.norm
    if step.length > recovery.radius:
        step.scale, step.length = step.scale * recovery.radius / step.length, recovery.radius
        step.events.append((Kind.CUT_TO_RADIUS, {}))
    return step


def plain_step(
    progress: Progress,
    settings: Settings,
    recovery: Recovery,
    history: History,
    offered: int = 0,
    filtered: list[int] | None = None,
) -> Plan:
    progress.gain = 1.0
    beta = policies.choose_beta(progress, settings, history.space) * recovery.relaxation
    return Plan(Record(0, 0.0, offered, 0, 1.0, beta, 1.0, "picard"), filtered=filtered)


def _gain(window: filters.Window, gamma: np.ndarray) -> float:
    missed = window.vectors[:, -1] - window.vectors[:, :-1].dot(
        gamma * window.lengths / window.norm
    )
    return min(math.sqrt(np.vdot(missed, missed).real), 1.0)
