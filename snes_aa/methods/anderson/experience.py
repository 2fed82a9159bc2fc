"""What a solver has learnt of its map, beside the history: a damping, an inverse, a predictor."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...core.progress import Stagnation
from ...core.space import Space
from ...errors import CheckpointError
from ...options import Settings
from ..predictor import Predictor
from . import memory
from .carried import CarriedInverse
from .damping import Expansion
from .history import History, Measurement

# With reuse auto, these shares of the memory limit go to the inverse and the predictor.
OF_INVERSE, OF_PREDICTOR = 3 / 8, 1 / 8


class Experience:
    """It outlives a change of the inner product.

    Attributes
    ----------
    beta
        The damping in use.
    inverse
        None, but for reuse auto with no lag.
    mib, history_mib
        The memory limit on this rank, and what is left of it for the history.
    """

    def __init__(self, space: Space, settings: Settings) -> None:
        self._settings, self.beta, self._expansion = settings, settings.beta, Expansion()
        self.inverse: CarriedInverse | None = None
        self.predictor = Predictor(space)
        self.mib = self.history_mib = settings.memory_limit or memory.share_of_node(space.comm)
        # With lag the map changes with each operator, and old secants can lead to another root.
        if settings.reuse is None and settings.lag == "off":
            pairs = self.mib * 2**20 / (2 * space.dtype.itemsize * max(space.sizes))
            self.inverse = CarriedInverse(space, max(int(OF_INVERSE * pairs), 1))
            self.predictor = Predictor(space, max(int(OF_PREDICTOR * pairs), 1))
            self.history_mib *= 1 - OF_INVERSE - OF_PREDICTOR
        # Whether the state last given or taken has the inverse and the predictor.
        self._is_stored = False

    def adopt(self, settings: Settings) -> None:
        """The map has turned out to be Newton's, which changes with each Jacobian."""
        self._settings, self.inverse = settings, None

    def begin(self, is_same_map: bool) -> None:
        """Before a solve. Of another map, only the solutions are still of use."""
        self._expansion = Expansion()
        if not is_same_map:
            self._set_beta(self._settings.beta)

    def follow(self, step: Measurement) -> None:
        if self._settings.damping == "auto":
            beta = self._expansion.beta_after(step, self.beta, self._settings.beta)
            if beta != self.beta:
                self._set_beta(beta)

    def damp(self, history: History) -> None:
        """Bring the history to the β that has been chosen."""
        if self._settings.damping == "auto" and history.beta != self.beta:
            history.set_beta(self.beta)

    def learn(self, history: History, first_norm: float, last_norm: float, steps: int) -> None:
        """From a solve that has converged."""
        assert self.inverse
        self.damp(history)
        has_pace = 0 < last_norm <= first_norm < math.inf
        progress = math.log(first_norm) - math.log(last_norm) if has_pace else 0.0
        self.inverse.learn(history, progress, steps * has_pace)

    def state(self) -> dict[str, Any]:
        state = {"beta": self.beta, "expansion": asdict(self._expansion)}
        self._is_stored = self.inverse is not None
        if self.inverse:
            state |= {"inverse": self.inverse.state(), "predictor": self.predictor.state()}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self._is_stored = "inverse" in state
        if self._is_stored and not self.inverse:
            raise CheckpointError("was stored with reuse auto, which the options lack")
        self.begin(is_same_map=False)
        if expansion := state.get("expansion"):
            self.beta = state["beta"]
            self._expansion = Expansion(expansion["most"], Stagnation(**expansion["of_w"]))
        if self._is_stored and self.inverse:
            self.inverse.restore(state["inverse"])
            self.predictor.restore(state["predictor"])

    def arrays(self) -> list[np.ndarray]:
        if not (self.inverse and self._is_stored):
            return []
        return self.inverse.arrays() + self.predictor.arrays()

    def _set_beta(self, beta: float) -> None:
        """The inverse rests on the old one."""
        self.beta = beta
        if self.inverse:
            self.inverse.forget()
