"""What a check of stability has found, on arrays and as users see it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.pencil import Pencil

UNASKED = "no check was asked for"
UNSETTLED = "a mode may grow, but its eigenvalue has not converged"


@dataclass(frozen=True)
class Stability:
    """Whether small disturbances of a solution grow, under M x′ = −F(x).

    Attributes
    ----------
    verdict
        ``stable``, ``unstable`` or ``not checked``.
    eigenvalue
        The one furthest to the right that was found: a float, or the upper one of a complex pair.
        Those of conserved totals and symmetries, which are zero, are left out.
    mode
        Its mode, or the real part of that, with a largest entry of 1. A Vec, or a value like x.
    frequency
        Its imaginary part, in radians per unit of time.
    unstable_modes
        How many growing ones were found. A pair counts as two.
    is_guessed
        Whether M was our guess. The eigenvalue is then in no unit of time.
    reason
        Why it is ``not checked``.
    """

    verdict: str = "not checked"
    eigenvalue: complex = math.nan
    mode: Any = None
    frequency: float = math.nan
    unstable_modes: int = 0
    is_guessed: bool = False
    reason: str = ""


class Mode(NamedTuple):
    """It grows as exp(``rate`` t), and that is uncertain by ``error``."""

    rate: complex
    error: float
    vector: np.ndarray

    @property
    def is_real(self) -> bool:
        return abs(self.rate.imag) <= self.error

    @property
    def grows(self) -> bool:
        return self.rate.real > 2 * self.error


class Findings(NamedTuple):
    """``modes`` has the rightmost first, and one of each pair.

    If the root is not isolated, ``drift`` is the way along its neutral modes to the root that has
    the conserved totals of the guess. If the slowest modes ``all_grow``, the flow may be running
    backward. The ``pencil`` is as the check has left it.
    """

    verdict: Literal["stable", "unstable", "not checked"] = "not checked"
    modes: tuple[Mode, ...] = ()
    reason: str = UNASKED
    is_guessed: bool = False
    drift: np.ndarray | None = None
    all_grow: bool = False
    pencil: Pencil | None = None

    @property
    def escape(self) -> Mode | None:
        """The fastest mode that grows and does not oscillate."""
        return next((mode for mode in self.modes if mode.grows and mode.is_real), None)

    def public(self, value_of: Callable[[np.ndarray], Any]) -> Stability:
        reason = self.reason if self.verdict == "not checked" else ""
        if not self.modes:
            return Stability(self.verdict, is_guessed=self.is_guessed, reason=reason)
        first = self.modes[0]
        rate = float(first.rate.real) if first.is_real else complex(first.rate)
        count = sum(2 - mode.is_real for mode in self.modes if mode.grows)
        rest = abs(rate.imag), count, self.is_guessed, reason
        return Stability(self.verdict, rate, value_of(first.vector), *rest)
