"""The linear model of the map that the newest columns give, in inner products alone."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass(slots=True)
class Secants:
    """EᴴE, EᴴF, FᴴF, Eᴴw and Fᴴw, with the newest column first and ‖w‖ as the unit of length."""

    ee: np.ndarray
    ef: np.ndarray
    ff: np.ndarray
    ew: np.ndarray
    fw: np.ndarray
    _grams: dict[tuple[float, float], np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ew)

    def gram(self, of_steps: float, of_changes: float) -> np.ndarray:
        """That of the columns of aE + bF, for these a and b."""
        if (gram := self._grams.get((of_steps, of_changes))) is None:
            cross = of_steps * of_changes * self.ef
            gram = of_steps**2 * self.ee + cross + cross.conj().T + of_changes**2 * self.ff
            self._grams[of_steps, of_changes] = gram
        return gram

    def residual(self, gamma: np.ndarray) -> float:
        """‖w − Fγ‖."""
        return math.sqrt(abs(1 + np.vdot(gamma, self.ff @ gamma - 2 * self.fw).real))

    def step(self, gamma: np.ndarray, beta: float) -> tuple[float, float]:
        """⟨s, w⟩ and ‖s‖ for the step s = −Eγ + β (w − Fγ)."""
        along = np.vdot(gamma, self.ew + beta * self.fw).real
        square = np.vdot(gamma, self.gram(1, beta) @ gamma).real + beta * (beta - 2 * along)
        return beta - along, math.sqrt(abs(square))

    def growth_rate(self) -> float:
        """⟨e, f⟩ / ⟨e, e⟩ for the last step. It is positive if w grew along that."""
        return self.ef[0, 0].real / (self.ee[0, 0].real or math.inf)


def from_current(gram: np.ndarray) -> np.ndarray:
    """From the Gram matrix of successive differences, that of differences from the newest."""
    return gram.cumsum(0).cumsum(1)
