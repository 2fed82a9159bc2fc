"""What a solve tells its user, and a user's policy."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Record:
    """An iterate's residual, and the step that led to it.

    Attributes
    ----------
    iteration
        PETSc's iteration number. The initial guess is 0.
    residual_norm
        The norm that the monitors and the convergence test saw.
    depth, effective_depth
        The columns that the depth policy offered, and those that the filters kept.
    gain
        ‖w − Fγ‖ / ‖w‖.
    beta
        The damping.
    condition
        The 1-norm condition number of the kept columns' R factor.
    phase
        ``start``, ``picard`` (no columns), ``anderson``, ``newton``, ``homotopy`` or
        ``pseudo-time``.
    event
        Anything unusual, in words. Mostly empty.
    """

    iteration: int = 0
    residual_norm: float = 0.0
    depth: int = 0
    effective_depth: int = 0
    gain: float = 1.0
    beta: float = 1.0
    condition: float = 1.0
    phase: str = "picard"
    event: str = ""

    def note(self, event: str) -> None:
        """Add to the events."""
        self.event = "; ".join(filter(None, (self.event, event)))


@dataclass(slots=True)
class Progress:
    """What a depth policy or a damping rule may base its choice on.

    Attributes
    ----------
    iteration
        The steps taken so far in this solve.
    norm, initial_norm, least_norm
        ‖w‖ now, at the initial guess, and the least so far.
    available
        The columns that the history holds.
    depth
        The depth last chosen. At first, all that the history can hold.
    gain
        θ: for a depth policy that of the last step, for a damping rule that of this one.
    surprise
        ‖w‖ over the paper's first-order bound for it, θκ times the ‖w‖ before, with κ the most that
        the damped map stretched a column in use. About 1 or less on a linear map; 0 if unknown.
    calm_steps
        The steps since ``surprise`` was last above 3.5 + depth / 25.
    beta
        The damping that ``-snes_aa_damping auto`` has chosen.
    """

    iteration: int
    norm: float
    initial_norm: float
    least_norm: float
    available: int = 0
    depth: int = 0
    gain: float = 1.0
    surprise: float = 0.0
    calm_steps: int = 0
    beta: float = 1.0


@dataclass(slots=True)
class Stage:
    """One solve of a continuation.

    Attributes
    ----------
    parameter, iterations
        Where it was made, and what it took.
    accepted
        Whether it ended on the branch.
    event
        Anything unusual, in words. Mostly empty.
    step_norms
        The lengths of Newton's steps along an arc, which the solver's monitors do not see.
    """

    parameter: float
    accepted: bool
    iterations: int
    event: str = ""
    step_norms: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        outcome = f"{'solved' if self.accepted else 'failed'} in {self.iterations} iterations"
        return f"{self.parameter:<14.8g}{outcome}" + (f"  [{self.event}]" if self.event else "")
