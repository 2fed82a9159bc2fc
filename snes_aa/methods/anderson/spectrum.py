"""The map's dominant eigenvalue near the current iterate, as a Ritz value of the secants."""

import math
from typing import NamedTuple

import numpy as np

from .curvature import Curvature
from .secants import Secants

# Both are by judgement.
# A combination of steps is used if curvature and rounding spoil its secant by less than this.
ERROR = 0.1
# A Ritz pair is believed if its residual is below this share of the value.
CONVERGED = 0.3


class Stability(NamedTuple):
    """The estimate, and whether it is beyond the unit circle by more than its own error."""

    eigenvalue: complex = math.nan
    repels: bool = False

    @property
    def warning(self) -> str:
        """An eigenvalue to the left of 1 is cured by damping, and casts no doubt on a solution."""
        words = f"this solution repels plain iteration: an eigenvalue is {self.eigenvalue:.3g}"
        return words if self.repels and self.eigenvalue.real > 1 else ""


@np.errstate(all="ignore")
def stability(secants: Secants, curvature: Curvature) -> Stability:
    errors = curvature.stretch**2 * curvature.rows.conj().T @ curvature.rows
    scales = 1 / np.sqrt(secants.ee.diagonal().real + errors.diagonal().real / ERROR**2)
    scales[~np.isfinite(scales)] = 0
    scaling = np.outer(scales, scales)
    steps, total = secants.ee * scaling, (secants.ee + errors / ERROR**2) * scaling
    if not np.isfinite(total).all():
        return Stability()
    values, vectors = np.linalg.eigh(total)
    whitening = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    shares, vectors = np.linalg.eigh(whitening.conj().T @ steps @ whitening)
    is_sound = shares > 0.5
    if not is_sound.any():
        return Stability()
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
    return Stability(value if value.imag else value.real, bool(sizes[best] > 1 + doubts[best]))
