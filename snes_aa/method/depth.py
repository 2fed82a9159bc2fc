"""Depth policies: each says how many of the newest columns a step may use."""

import math
from collections.abc import Callable

from ..options import Settings
from ..records import Progress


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
    """Every column: the curvature penalty then sets how far each is trusted."""
    return settings.depth


POLICIES: dict[str, Callable[[Progress, Settings], int]] = {
    policy.__name__: policy for policy in (auto, constant, psi, switch, unbounded)
}
