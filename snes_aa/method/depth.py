"""Depth policies: each says how many of the newest columns a step may use."""

import math
from collections.abc import Callable

from ..options import Settings
from ..records import Progress


def is_surprise(progress: Progress) -> bool:
    """Whether the higher-order terms ruled the last step.

    A deep window gets more room: it has been earned, and is slow to grow back.
    """
    return progress.surprise > 2 + progress.depth / 25


def constant(progress: Progress, settings: Settings) -> int:
    return settings.depth


def psi(progress: Progress, settings: Settings) -> int:
    digits = math.ceil(-math.log10(progress.norm)) if progress.norm else settings.depth
    return min(max(digits, settings.depth_min), settings.depth)


def switch(progress: Progress, settings: Settings) -> int:
    return settings.depth if progress.least_norm < settings.depth_switch_tol else settings.depth_min


def unbounded(progress: Progress, settings: Settings) -> int:
    return progress.available


def auto(progress: Progress, settings: Settings) -> int:
    """Deepen while the map acts as a linear one would, and cut back when it does not."""
    depth = 3 * progress.depth // 4 if is_surprise(progress) else progress.depth + 1
    return min(max(depth, settings.depth_min), settings.depth)


POLICIES: dict[str, Callable[[Progress, Settings], int]] = {
    policy.__name__: policy for policy in (auto, constant, psi, switch, unbounded)
}
