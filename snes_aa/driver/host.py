"""Whoever has asked for a solve, as the driver sees them."""

import numpy as np

from ..checks.stopping import Tolerances
from ..core.point import Point
from ..reasons import Reason


class Host:
    """A plain loop, which has no callbacks and no vectors of its own. A SNES overrides most of it.

    Attributes
    ----------
    map_name, reals_per_entry
        What a checkpoint must have the same. A complex entry may be seen as two reals.
    tests, has_own_test
        Whether convergence is to be tested at all, and whether by the user's test in place of ours.
    needs_last_norm
        Whether F is wanted at the last iterate.
    has_hook, has_own_limit
        Whether the user has given an update hook, and a limit on iterations.
    is_inner
        Whether it is an NPC or a smoother, of which a few iterations are all that is wanted.
    can_retry
        Whether it is a time stepper that will cut its step after a failure.
    newtons_stol
        The one that PETSc's own test would have under newtonls.
    inner_failure
        The reason for a w that is zero where F is not small.
    """

    map_name, reals_per_entry = "function", 1
    tests = needs_last_norm = True
    has_own_test = has_hook = has_own_limit = is_inner = can_retry = False
    newtons_stol = 0.0
    inner_failure: int = Reason.DIVERGED_LINEAR_SOLVE

    def __init__(self, tolerances: Tolerances) -> None:
        self._tolerances = tolerances

    def tolerances(self) -> Tolerances:
        """As they are now: a callback may have changed them."""
        return self._tolerances

    def reason(self) -> int:
        """The one that the user's callbacks see, and may have set."""
        return Reason.ITERATING

    def clear_reason(self) -> None:
        pass

    def operators_built(self) -> int:
        return 0

    def is_out_of_evaluations(self) -> bool:
        return False

    def is_out_of_linear_failures(self) -> bool:
        """Whether there have been as many as the user has expressly allowed."""
        return False

    def begin_iteration(self) -> None:
        pass

    def reject_step(self) -> None:
        pass

    def hold(self, point: Point) -> None:
        """Let the user's vectors hold this point and its F."""

    def has_function_of(self, point: Point) -> bool:
        """Whether they do."""
        return False

    def held_function(self) -> np.ndarray:
        """F there, with zero wherever it only presses x against a bound."""
        raise NotImplementedError

    def set_norm(self, norm: float, is_history: bool = False) -> None:
        """Give the norm of the point held. If it ``is_history``, it is also an iteration's."""

    def show(self, iteration: int, norm: float, size: float, step: float) -> None:
        """Give an iteration's number and norms, before the test and the monitors are called."""

    def test(self, iteration: int, norm: float, size: float, step: float) -> int:
        """The verdict of the user's own test."""
        return Reason.ITERATING

    def monitor(self, iteration: int, norm: float, reason: int) -> None:
        """Call the user's monitors, which see this reason."""
