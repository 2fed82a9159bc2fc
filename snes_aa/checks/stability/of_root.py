"""The stability of a root, with the problem's own Jacobian and linear solver."""

import math
from dataclasses import dataclass

from ...core.pencil import Pencil
from ...core.point import Point
from ...core.protocols import Operator, Problem
from ...core.scale import row_sizes
from ...core.solve import Solve
from ..differences import ROUNDINGS_OF_F, Differences, is_symmetric
from .findings import Findings
from .search import SHORT, Search

# Checks that nobody has asked for may take this share of the work. A screening takes so many steps.
SHARE, SCREENING = 0.04, 4


@dataclass(slots=True)
class CheckAccount:
    """The work that a solver has earned for checks of its own, in evaluations of F."""

    credit: float = 0.0
    solves: int = 0

    def earn(self, work: float) -> None:
        self.credit, self.solves = self.credit + SHARE * work, self.solves + 1

    def can_pay(self, operator: Operator) -> bool:
        return self.credit >= _cost(operator)

    def allows(self, solve: Solve, problem: Problem, root: Point) -> bool:
        """It pays for one. After the first solve, a few solves with the kept factors may also call
        for a check."""
        operator = problem.operator_in_use()
        assert operator
        is_first = self.solves == 1 and operator.is_built and operator.solve_cost < 1
        if is_first and operator is problem.operator("jacobian"):
            self.credit -= SCREENING
            if _looks_unstable(solve, problem, root, operator):
                return True
        if can_pay := self.can_pay(operator):
            self.credit -= _cost(operator)
        return can_pay


def _cost(operator: Operator) -> float:
    return operator.cost + SHORT[0] * (1 + operator.solve_cost)


def stability_of_root(solve: Solve, problem: Problem, root: Point, is_thorough: bool) -> Findings:
    """It builds the Jacobian there. Unless it ``is_thorough``, the next solve can use that."""
    found = Findings(reason="a callback or the linear solver has raised an error")
    with problem.guard():
        found = _check(solve, problem, root, is_thorough)
    return found


def _looks_unstable(solve: Solve, problem: Problem, root: Point, operator: Operator) -> bool:
    """By a few solves with the factors that are at hand."""
    pencil = Pencil(solve.space, operator, root, problem.dynamics.mass(operator, root.x))
    stiffness = problem.dynamics.stiffness(operator, pencil.mass)
    search = Search(pencil, problem.dynamics, stiffness, solve.space.random(1)[0])
    return search.suspects_growth(SCREENING)


def _check(solve: Solve, problem: Problem, root: Point, is_thorough: bool) -> Findings:
    space, operator, dynamics = solve.space, problem.operator("jacobian"), problem.dynamics
    problem.end_lag()
    operator.is_new = False
    if problem.function(root) or operator.setup(root):
        return Findings(reason="F or its Jacobian is not defined there")
    function, differences = (
        problem.residual(root, whole=True),
        Differences(solve, problem.function_at),
    )
    pencil = Pencil(space, operator, root, mass := dynamics.mass(operator, root.x))
    if solve.box:
        # An entry that only rests on its bound may leave it.
        sizes = row_sizes(space, pencil.apply, differences.scale(root.x))
        function[abs(function) <= ROUNDINGS_OF_F * space.epsilon * sizes] = 0
    pencil.hold(held := solve.box.is_active(root.x, function) if solve.box else None)
    is_moving = (mass.rows > 0) if held is None else (mass.rows > 0) & ~held
    if not space.any(is_moving.any()):
        return Findings("stable", is_guessed=dynamics.is_guessed)

    noise = problem.noise() if is_thorough else space.random(1)[0]
    noise = noise / differences.scale(noise)
    if not problem.derives_jacobian:
        # Picard's operator would call every root stable. It differs most on a smooth vector.
        smooth = pencil.solve(mass.apply(noise), 1e-2)
        smooth = smooth if math.isfinite(space.norm(smooth)) else noise
        if not differences.is_jacobian(pencil.apply, root.x, smooth):
            return Findings(reason="the operator is not the derivative of F")
    unrest = space.norm(function * is_moving) / (space.norm(mass.apply(root.x)) or math.inf)
    search = Search(pencil, dynamics, dynamics.stiffness(operator, mass), noise, unrest)
    if not is_thorough:
        return search.slowest()
    is_one_signed = not (
        space.any((mass.diagonal > 0).any()) and space.any((mass.diagonal < 0).any())
    )
    is_gradient = mass.is_on_diagonal and is_one_signed and is_symmetric(operator, space)
    return search.rightmost(is_gradient, solve.origin - root.x)._replace(pencil=pencil)
