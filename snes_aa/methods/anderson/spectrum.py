"""The map's dominant eigenvalue near the current iterate, as a Ritz value of the secants."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core import traps
from ...core.point import Point
from . import lapack
from .curvature import SAMPLE, Curvature, estimate
from .history import History
from .secants import Secants

# Both are by judgement.
# A combination of steps is used if curvature and rounding spoil its secant by less than this.
ERROR = 0.1
# A Ritz pair is believed if its residual is below this share of the value.
CONVERGED = 0.3


class Dominant(NamedTuple):
    """The estimate, and whether it is beyond the unit circle by more than its own error."""

    eigenvalue: complex = math.nan
    repels: bool = False

    @property
    def warning(self) -> str:
        """An eigenvalue to the left of 1 is cured by damping, and casts no doubt on a solution."""
        words = f"this solution repels plain iteration: an eigenvalue is {self.eigenvalue:.3g}"
        return words if self.repels and self.eigenvalue.real > 1 else ""


@dataclass
class Spectrum:
    """The last secants of a solve. Their eigenvalues are found only if someone asks."""

    secants: Secants | None = None
    beta: float = 1.0

    @cached_property
    def dominant(self) -> Dominant:
        if self.secants is None:
            return Dominant()
        with traps.off():
            return _ritz_value(self.secants, estimate(self.secants, self.beta, weight=1))

    @property
    def warning(self) -> str:
        """None is due if w falls along every combination of the steps."""
        if self.secants is None or lapack.cholesky(-self.secants.ef - self.secants.ef.conj().T)[1]:
            return ""
        return self.dominant.warning


def of_history(history: History, current: Point) -> Spectrum:
    if not (len(history) and history.target_norm):
        return Spectrum()
    history.basis.factorise()
    window = history.window(min(len(history), SAMPLE))
    products = history.products or history.products_with(current)
    return Spectrum(history.secants(window, products), history.beta)


def _ritz_value(secants: Secants, curvature: Curvature) -> Dominant:
    errors = curvature.stretch**2 * curvature.rows.conj().T @ curvature.rows
    scales = 1 / np.sqrt(secants.ee.diagonal().real + errors.diagonal().real / ERROR**2)
    scales[~np.isfinite(scales)] = 0
    scaling = np.outer(scales, scales)
    steps, total = secants.ee * scaling, (secants.ee + errors / ERROR**2) * scaling
    if not np.isfinite(total).all():
        return Dominant()
    values, vectors = np.linalg.eigh(total)
    whitening = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    shares, vectors = np.linalg.eigh(whitening.conj().T @ steps @ whitening)
    is_sound = shares > 0.5
    if not is_sound.any():
        return Dominant()
    # The steps that these combinations make are orthonormal.
    basis = scales[:, None] * (whitening @ (vectors[:, is_sound] / np.sqrt(shares[is_sound])))
    rates, modes = np.linalg.eig(basis.conj().T @ secants.ef @ basis)
    modes = basis @ modes
    lengths = (modes.conj() * (secants.ff @ modes)).sum(0).real
    spoilt = abs((modes.conj() * (errors @ modes)).sum(0))
    doubts = np.sqrt(abs(lengths - abs(rates) ** 2) + spoilt)
    sizes = abs(1 + rates)
    is_believed = doubts <= max(CONVERGED, (doubts / sizes).min()) * sizes * 1.001
    best = np.argmax(np.where(is_believed, sizes, -1))
    value = complex(1 + rates[best])
    return Dominant(value if value.imag else value.real, bool(sizes[best] > 1 + doubts[best]))
