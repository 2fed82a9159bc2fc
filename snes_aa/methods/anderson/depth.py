"""Depth policies: each says how many of the newest columns a step may use."""

import math
from collections.abc import Callable

from ...options import Settings
from ...records import Progress

# All of these were fitted on the maps.
# A surprise is a residual above this multiple of the paper's first-order bound.
SURPRISE = 3.5
# A surprise multiplies the depth by this, and any other step adds one to it. Without the cut,
# shear_thickening takes a third more evaluations, or fails.
CUT = 0.75
# auto uses no more columns than so many for each unknown, and so many more. By judgement: beyond
# the dimension they only inform the curvature.
PER_UNKNOWN, SPARE = 3, 10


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
    """Every column, but fewer after a surprise. The curvature penalty weighs those that remain."""
    if progress.iteration and not progress.calm_steps:
        return max(int(CUT * min(progress.depth, progress.available)), settings.depth_min)
    return min(progress.depth + 1, settings.depth)


def is_surprise(progress: Progress) -> bool:
    """A deeper window has had more chances to find κ too small, so it gets more slack."""
    return progress.surprise > SURPRISE + min(progress.depth, progress.available) / 25


POLICIES: dict[str, Callable[[Progress, Settings], int]] = {
    policy.__name__: policy for policy in (auto, constant, psi, switch, unbounded)
}
