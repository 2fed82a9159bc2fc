"""What a strategy may ask of its host. A failure is a negative `Reason`, and 0 means none."""

from collections.abc import Container
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..methods.newton.predictor import Forecast
from ..records import Record
from .age import Age
from .events import Kind
from .mass import PseudoMass
from .point import Point, Step

OperatorKind = Literal["jacobian", "picard"]


class Stop(Exception):
    """The solve has ended, for better or worse. Only a driver raises it."""

    def __init__(self, reason: int) -> None:
        self.reason = reason


class Map(Protocol):
    def correction(self, point: Point) -> int:
        """Fill w, at a point where F has just been found."""


class LinearSolve(NamedTuple):
    """``work`` is as `Operator.cost`. It ``is_exact`` if it was all that the user asks of one."""

    failure: int = 0
    work: float = 0.0
    is_exact: bool = True


class Operator(Protocol):
    """A matrix A(x) and its linear solver, which may be kept from step to step."""

    age: Age

    @property
    def name(self) -> str: ...

    @property
    def is_built(self) -> bool: ...

    @property
    def is_direct(self) -> bool:
        """Whether its solves are exact, and cheap once it is set up."""

    @property
    def is_unassembled(self) -> bool:
        """Whether it follows x by itself, so that only its preconditioner can be kept."""

    @property
    def cost(self) -> float:
        """That of a `setup`, over that of a step with no Krylov iterations."""

    @property
    def needs_preconditioner(self) -> bool:
        """Whether the old one has by now cost as much as a new one would."""

    def misses_bounds(self, point: Point) -> bool:
        """Whether the bounds that are active there are too unlike those that it was set up with."""

    def setup(self, point: Point, *, shift: np.ndarray | None = None, keep_pc: bool = False) -> int:
        """Build A(x) + diag(shift). With ``keep_pc``, a costly preconditioner stays if it pays.

        The problem's other operators may lose their factors.
        """

    def shift(self, shift: np.ndarray) -> None:
        """Put another shift on the same A."""

    def diagonal(self) -> np.ndarray:
        """That of A, before it is shifted."""

    def hold(self, entries: np.ndarray | None) -> None:
        """Leave these out of each `solve`, until the next `correction`."""

    def correction(self, point: Point, *, rtol: float = 0.0) -> LinearSolve:
        """Fill w = −A⁻¹F, on the entries that no bound holds. ``rtol`` may loosen the solve."""

    def solve(self, rhs: np.ndarray, out: np.ndarray, *, rtol: float = 0.0) -> LinearSolve:
        """Fill ``out`` with A⁻¹ rhs, on the entries that are not held."""

    def apply(self, vector: np.ndarray) -> np.ndarray: ...

    def forget(self) -> None:
        """It is of no more use as it stands."""


class Family(Protocol):
    """Problems F(x, parameter) = 0. Each result holds NaN if it could not be found.

    Attributes
    ----------
    function_norm
        ‖F‖ where the last step began.
    """

    function_norm: float

    def step(self, parameter: float, x: np.ndarray) -> np.ndarray:
        """Newton's, with the parameter fixed."""

    def sensitivity(self) -> np.ndarray:
        """The derivative of x by the parameter, where the last step began."""

    def release(self) -> None:
        """Free what the steps have needed."""


class Problem(Protocol):
    """F(x) = 0, with the means to turn F into a correction w.

    Attributes
    ----------
    fixed, last_boundary_values
        The Dirichlet entries that F leaves out, and what they held after the last success.
    can_blend, derives_jacobian
        Whether it offers `blend`, and whether its Jacobian is sure to be the derivative of F.
    forecast
        What earlier solves say of this one, if they are to be used.
    """

    fixed: np.ndarray | None
    last_boundary_values: np.ndarray | float
    can_blend: bool
    derives_jacobian: bool
    forecast: Forecast | None

    @property
    def mass(self) -> PseudoMass: ...

    @property
    def map(self) -> Map:
        """The user's own fixed-point iteration."""

    @property
    def stamp(self) -> int:
        """It changes whenever F is evaluated, or is changed by the user."""

    def function(self, point: Point) -> int:
        """Find F there, and fill ``function_norm``."""

    def residual(self, point: Point, whole: bool = False) -> np.ndarray:
        """A copy of F, at a point where it has been found. Unless ``whole``, it is zero wherever
        it only presses x against a bound."""

    def crosses_pole(self, guess: np.ndarray, root: Point) -> bool:
        """Whether F is known to be infinite somewhere between the two."""

    def why_not_finite(self) -> int:
        """The failure that a NaN in w stands for."""

    def operator(self, kind: OperatorKind | None = None) -> Operator:
        """The best there is of that kind, or the user's choice."""

    def blend(self, guess: np.ndarray, first: np.ndarray) -> Family:
        """t F(x) + (1 − t) A(guess) (x − first), for t from 0 to 1."""


class Driver(Protocol):
    """Counts, tests and reports. Each call but `note` may raise `Stop`."""

    guess: np.ndarray

    @property
    def operators_built(self) -> int: ...

    def tolerance(self, first_norm: float) -> float:
        """The norm that the user's tolerances ask for, after this one at the guess."""

    def reduction_left(self, function_norm: float) -> float:
        """The factor by which ‖F‖ has yet to fall, or 0 if that is not known."""

    def can_afford(self, function_norm: float, contraction: float) -> bool:
        """Whether steps that contract so would get from this ‖F‖ to the end within the limit."""

    def begin_step(self, point: Point) -> int:
        """Find F at the end of a new step."""

    def after_function(self, point: Point, failure: int) -> int:
        """The point is chosen: test F, and call the user's hook, which may move it."""

    def after_step(self, step: Step, *, doubts: Container[int] = ()) -> bool:
        """Test, monitor and log an iterate. Says whether one of ``doubts`` was the verdict."""

    def after_side_step(self, record: Record, point: Point, size: float, step: float) -> None:
        """Monitor and log a point that cannot be the solution, such as one on a homotopy."""

    def after_stage(self, values: dict[str, Any], vectors: list[np.ndarray]) -> None:
        """A path has got this far, which a checkpoint may keep. The first vector is its guess."""

    def reopen(self) -> Point:
        """Take back a success, and give a copy of its root."""

    def forget_the_guess(self) -> None:
        """Its F is no measure for the tolerances, as when it is itself a root."""

    def settle_on(self, root: Point, reason: int) -> Stop:
        """End at a root that was taken back."""

    def give_up(self, step: Step, words: str = "") -> Stop:
        """No strategy is left after this failure. ``words`` are on the solve as a whole."""

    def note(self, kind: Kind, **details: Any) -> None: ...
