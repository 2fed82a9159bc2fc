"""Whether a call of a one-step NPC belongs to the same outer solve as the last.

PETSc does not tell an NPC whose it is. But F changes from one problem to the next, and ‖F‖ jumps
when the same one is solved again.
"""

import math

import numpy as np

from .evaluation import Evaluator

# Both are by judgement. ‖F‖ has jumped if it had fallen by the first, and has risen by as much.
# F is the same if it is within the second share of itself.
JUMP, SAME = 1e3, 1e-6


class SingleSteps:
    """It outlives the calls."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._first_norm = math.nan

    def goes_on(self, evaluator: Evaluator, guess: np.ndarray) -> bool:
        """Call it once a call, first of all. It leaves F at the guess for the solve."""
        space, last, change = evaluator.space, self._last, math.inf
        if last:
            change = space.norm(evaluator.function_at(last[0]) - last[1])
        self._last = guess, evaluator.function_at(guess)
        evaluator.tally.members.has_initial_function.value = True
        norm, before = space.norm(self._last[1]), space.norm(last[1]) if last else 0.0
        first = self._first_norm
        is_again = abs(norm - first) <= SAME * norm or JUMP * before < min(norm, first)
        if is_new := is_again or not change <= SAME * before + space.epsilon**0.75 * first:
            self._first_norm = norm
        return not is_new
