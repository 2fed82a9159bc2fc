"""What a method may ask of its host. A failure is a negative `Reason`, and 0 means none."""

from contextlib import AbstractContextManager
from typing import Literal, NamedTuple, Protocol

import numpy as np

from .age import Age
from .bounds import Box
from .dynamics import Dynamics
from .mass import Shift
from .point import Point

OperatorKind = Literal["jacobian", "picard", "given"]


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
    # Whether someone has just built it at the point held, which spares the next `setup`.
    is_new: bool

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
    def full_cost(self) -> float:
        """The same, with the set-up of its preconditioner too."""

    @property
    def solve_cost(self) -> float:
        """That of its last linear solve, in the same unit."""

    def misses_bounds(self, point: Point) -> bool:
        """Whether the bounds that are active there are too unlike those that it was set up with."""

    def setup(self, point: Point, *, shift: Shift | None = None, keep_pc: bool = False) -> int:
        """Build A(x) + shift. With ``keep_pc``, an unassembled one may keep its own.

        The problem's other operators may lose their factors.
        """

    def shift(self, shift: Shift) -> None:
        """Put another shift on the same A."""

    def keep_shift(self, shift: Shift | None) -> None:
        """From now on it is part of A, and no solve is loosened."""

    def anchor(self, point: Point) -> None:
        """Bring it back to where it was set up, if it follows x."""

    def null_vectors(self) -> list[np.ndarray]:
        """Those that the user has declared for A."""

    def diagonal(self) -> np.ndarray:
        """That of A, before it is shifted."""

    def row_sizes(self) -> np.ndarray | None:
        """Those of A, if it is built and there is a matrix to tell."""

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
    is_map
        Whether w is just −F.
    last_boundary_values
        What the fixed entries held after the last success.
    can_blend
        Whether it offers `blend`.
    """

    is_map: bool
    last_boundary_values: np.ndarray | float
    can_blend: bool

    @property
    def derives_jacobian(self) -> bool:
        """Whether its Jacobian is sure to be the derivative of F."""

    @property
    def dynamics(self) -> Dynamics: ...

    @property
    def map(self) -> Map:
        """The user's own fixed-point iteration."""

    @property
    def stamp(self) -> int:
        """It changes whenever F is evaluated, or is changed by the user."""

    @property
    def operators_built(self) -> int:
        """In this solve. One that is shifted and factorised again counts again."""

    def function(self, point: Point) -> int:
        """Find F there, and fill ``function_norm``."""

    def hold(self, point: Point) -> None:
        """Come back to a point where F has been found."""

    def take_over(self, point: Point) -> None:
        """Hold this point, which has the same x as the one at which F was last found."""

    def residual(self, point: Point, whole: bool = False) -> np.ndarray:
        """A copy of F, at a point where it has been found. Unless ``whole``, it is zero wherever
        it only presses x against a bound."""

    def function_at(self, x: np.ndarray) -> np.ndarray:
        """A copy of all of F, at a point that is only probed. It is not finite if F fails."""

    def guard(self) -> AbstractContextManager[None]:
        """For optional work. An error inside only ends that work, on all ranks."""

    def end_lag(self) -> None:
        """For the rest of the solve, let each set-up build an operator, whatever the user's lag."""

    def noise(self) -> np.ndarray:
        """A rough vector with a positive mean, which does not depend on the number of ranks."""

    def coarse_solution(self, guess: np.ndarray, box: Box | None) -> np.ndarray | None:
        """That of the same problem on a coarser mesh, carried up, if there is one."""

    def crosses_pole(self, guess: np.ndarray, root: Point) -> bool:
        """Whether F is known to be infinite somewhere between the two."""

    def why_not_finite(self) -> int:
        """The failure that a NaN in w stands for."""

    def operator(self, kind: OperatorKind | None = None) -> Operator:
        """The best there is of that kind, or the user's choice."""

    def operator_in_use(self) -> Operator | None:
        """The one that was last set up, in this solve or an earlier one."""

    def blend(self, guess: np.ndarray, first: np.ndarray) -> Family:
        """t F(x) + (1 − t) A(guess) (x − first), for t from 0 to 1."""
