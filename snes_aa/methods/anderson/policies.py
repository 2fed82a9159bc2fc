"""The depth and damping that the options ask for, by name or as the user's own function."""

import math
from numbers import Integral, Real

from ...core.space import Space
from ...errors import SetupError
from ...options import Settings
from ...records import Progress
from . import damping, depth


def choose_depth(progress: Progress, settings: Settings, space: Space) -> int:
    policy = settings.depth_policy
    if progress.iteration < settings.delay:
        return 0
    if isinstance(policy, str):
        return depth.POLICIES[policy](progress, settings)
    chosen = space.comm.bcast(policy(progress))
    if not isinstance(chosen, Integral) or int(chosen) < 0:
        raise SetupError(f"the depth policy returned {chosen!r}, not an integer, 0 or more")
    return int(chosen)


def choose_beta(progress: Progress, settings: Settings, space: Space) -> float:
    rule = settings.damping
    if progress.iteration == 0 and not settings.damp_first_step:
        return 1.0
    if isinstance(rule, str):
        return damping.RULES[rule](progress, settings)
    chosen = space.comm.bcast(rule(progress))
    if not isinstance(chosen, Real) or not 0 < float(chosen) <= 1:
        raise SetupError(f"the damping rule returned {chosen!r}, not a number in (0, 1]")
    return float(chosen)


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
