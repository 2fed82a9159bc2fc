"""Damping rules: each gives the β of a step, once its gain is known."""

from collections.abc import Callable

from ...options import Settings
from ...records import Progress


def constant(progress: Progress, settings: Settings) -> float:
    return settings.beta


def adaptive(progress: Progress, settings: Settings) -> float:
    """The rule of Evans, Pollock, Rebholz and Xiao."""
    return 0.9 - progress.gain / 2


RULES: dict[str, Callable[[Progress, Settings], float]] = {
    rule.__name__: rule for rule in (constant, adaptive)
}
