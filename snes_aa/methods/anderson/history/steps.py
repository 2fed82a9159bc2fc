"""The inner products of the steps in the history, with one another and with the residuals."""

import numpy as np

from .storage import enlarged, lengthened


class StepProducts:
    """EᴴE, EᴴF and Eᴴw, by slot. Those of a vacant slot are stale."""

    def __init__(self, dtype: np.dtype) -> None:
        self.with_steps = self.with_changes = np.zeros((0, 0), dtype)
        self.with_target = np.zeros(0, dtype)

    def reserve(self, slots: int) -> None:
        if slots > len(self.with_target):
            self.with_steps = enlarged(self.with_steps, slots, slots)
            self.with_changes = enlarged(self.with_changes, slots, slots)
            self.with_target = lengthened(self.with_target, len(self.with_steps))

    def add(
        self,
        slot: int,
        others: np.ndarray,
        with_step: np.ndarray,
        changes_with_step: np.ndarray,
        with_target: np.ndarray,
    ) -> None:
        """Take the products of the others' e and f with a new e, and of their e with a new w."""
        self.with_steps[others, slot], self.with_steps[slot, others] = with_step, with_step.conj()
        self.with_changes[slot, others] = changes_with_step.conj()
        self.with_changes[others, slot] = with_target - self.with_target[others]
        self.with_target[others] = with_target

    def arrays(self, slots: int) -> list[np.ndarray]:
        square = [*self.with_steps[:slots, :slots], *self.with_changes[:slots, :slots]]
        return [*square, self.with_target[:slots]]
