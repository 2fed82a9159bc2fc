"""The depth, damping and filter that the options ask for, by name or as the user's own function."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ... import collective
from ...core.space import Space
from ...errors import SetupError
from ...options import Settings
from ...records import Progress
from . import damping, depth
from .filters import Window


def _of_rank_zero(space: Space, function: Callable[..., Any], *arguments: Any) -> Any:
    """All ranks call it, and hear if it has raised on any."""
    return space.comm.bcast(collective.on_all(space.comm, partial(function, *arguments)))


def choose_depth(progress: Progress, settings: Settings, space: Space) -> int:
    policy = settings.depth_policy
    if progress.iteration < settings.delay:
        return 0
    if isinstance(policy, str):
        return depth.POLICIES[policy](progress, settings)
    chosen = _of_rank_zero(space, policy, progress)
    if not isinstance(chosen, Integral) or int(chosen) < 0:
        raise SetupError(f"the depth policy returned {chosen!r}, not an integer, 0 or more")
    return int(chosen)


def choose_beta(progress: Progress, settings: Settings, space: Space) -> float:
    rule = settings.damping
    if progress.iteration == 0 and not settings.damp_first_step:
        return 1.0
    if isinstance(rule, str):
        return damping.RULES[rule](progress, settings)
    chosen = _of_rank_zero(space, rule, progress)
    if not isinstance(chosen, Real) or not 0 < float(chosen) <= 1:
        raise SetupError(f"the damping rule returned {chosen!r}, not a number in (0, 1]")
    return float(chosen)


def filtered(window: Window, settings: Settings, space: Space) -> Window:
    """The columns that the user's own filter drops are marked as all noise."""
    if isinstance(keep := settings.filter, str):
        return window
    columns, w = window.vectors[:, :-1] * window.lengths, window.vectors[:, -1] * window.norm
    chosen = _of_rank_zero(space, lambda: np.array(list(keep(columns, w))).tolist())
    count = len(window.lengths)
    if not all(type(place) is int and 0 <= place < count for place in chosen):
        raise SetupError(f"the filter returned {chosen!r}, not places of columns below {count}")
    noise = [each if place in chosen else math.inf for place, each in enumerate(window.noise)]
    return replace(window, noise=noise)


def words_on_cap(settings: Settings, wanted: int) -> str:
    flag = settings.flag("depth")
    return f"the depth policy asks for {wanted} columns, but {flag} allows {settings.depth}"


def wanted_depth(settings: Settings, space: Space) -> float:
    if settings.depth_policy == "auto":
        useful = max(depth.PER_UNKNOWN * sum(space.sizes) + depth.SPARE, settings.depth_min)
        return min(settings.depth, useful)
    return math.inf if settings.depth_policy == "unbounded" else settings.depth


def affordable_depth(settings: Settings, space: Space, mib: float) -> int:
    """The wanted depth, or the greatest whose long vectors and small matrices fit in memory."""
    if settings.depth_policy not in ("auto", "unbounded"):
        return settings.depth
    entries = mib * 2**20 / space.dtype.itemsize
    linear, quadratic = (7 / 3 + (not settings.has_steady_beta)) * max(space.sizes), 8
    root = math.sqrt(linear**2 + 4 * quadratic * entries)
    return int(min(wanted_depth(settings, space), max(2 * entries // (linear + root), 1)))
