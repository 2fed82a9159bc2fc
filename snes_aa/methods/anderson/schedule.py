"""When the model of the curvature is worth its cost. It is statistical, and changes slowly."""

from dataclasses import dataclass

from ...records import Progress

# All of these were fitted on the suite.
# The curvature is fitted again when this share of the columns is new.
REFIT = 0.1
# The penalty is idle if the error that it stands for is below this share of the model's residual.
IDLE = 0.1
# It is suspended only after so many idle steps.
IDLE_STEPS = 8
# A residual above this multiple of the paper's first-order bound ends a suspension.
SURPRISE = 1.5


@dataclass(slots=True)
class Schedule:
    """On a map that behaves as a linear one, steps do without the model for longer and longer.

    Attributes
    ----------
    size, age
        The curvature that was last fitted, and the steps since.
    idle_steps
        Those in a row on which the penalty was idle or suspended.
    suspended_steps, least_norm
        A suspension ends after so many more steps, or when ‖w‖ falls below this. The old columns'
        errors stay as they are, and would then no longer be small beside it.
    """

    size: float = 0.0
    age: int = 0
    idle_steps: int = 0
    suspended_steps: int = 0
    least_norm: float = 0.0

    def kept_size(self, progress: Progress, depth: int) -> float | None:
        """None if it must be fitted. Call it once for each step that has a model."""
        self.age += 1
        if self.age <= REFIT * depth and self.age < progress.calm_steps and self.size:
            return self.size
        self.age = 0
        return None

    def after_model(self, progress: Progress, depth: int, share: float) -> None:
        """``share`` is the expected error of a step over its expected residual."""
        self.idle_steps = self.idle_steps + 1 if share < IDLE else 0
        # Taking the model up again costs a few steps' work for every ten columns.
        if self.idle_steps >= max(IDLE_STEPS, depth / 2):
            self.suspended_steps = 3 * self.idle_steps
            self.least_norm = progress.norm * share / (3 * IDLE)

    def wake(self) -> None:
        self.idle_steps = self.suspended_steps = 0

    def suspends(self, progress: Progress) -> bool:
        """Whether this step does without the model."""
        if progress.surprise > SURPRISE:
            self.wake()
        if not self.suspended_steps or progress.norm < self.least_norm:
            self.suspended_steps = 0
            return False
        self.idle_steps, self.suspended_steps = self.idle_steps + 1, self.suspended_steps - 1
        return True
