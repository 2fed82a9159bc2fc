"""One solve on arrays: its host, driver and ladder put together."""

import math

import numpy as np

from ..checks.differences import is_symmetric
from ..checks.stability import Findings, stability_of_root
from ..checks.stability.of_root import CheckAccount
from ..checks.stability.words import Caution, caution
from ..checks.stopping import Tolerances
from ..core.point import Point
from ..diagnosis import Diagnosis, Subject, diagnose
from ..driver.stepping import ProblemHost, SteppingDriver, Stop
from ..files.logs import Log
from ..ladder import rows
from ..ladder.ladder import Ladder
from ..ladder.stable import StableTarget
from ..methods.anderson.accelerator import Accelerator
from ..methods.method import Context
from .evaluation import Evaluator
from .operator import ArrayOperator
from .problem import ArrayProblem

# What stands in for the user's own Newton iteration.
PLAIN_NEWTON = "backtracking"


class ArrayHost(ProblemHost):
    """``shown`` is the point of the iteration under way."""

    map_name = "ksp"
    shown: Point

    def __init__(self, evaluator: Evaluator, tolerances: Tolerances) -> None:
        super().__init__(tolerances)
        self._evaluator, self.newtons_stol = evaluator, math.sqrt(tolerances.resolution)

    def operators_built(self) -> int:
        return self._evaluator.operators

    def evaluate(self, origin: Point, point: Point, iteration: int) -> int:
        self.shown = point
        return self._evaluator.function(point)

    def hold(self, point: Point) -> None:
        self.shown = point

    def place(self, point: Point, iteration: int) -> None:
        self.shown = point

    def has_function_of(self, point: Point) -> bool:
        return point is self._evaluator.held

    def held_function(self) -> np.ndarray:
        return self._evaluator.residual(self.shown)


class ArrayLinear:
    """The operator, as a diagnosis sees it."""

    def __init__(self, evaluator: Evaluator, operator: ArrayOperator) -> None:
        self._evaluator, self._operator, self.apply = evaluator, operator, operator.apply
        operator.hold(None)

    @property
    def is_direct(self) -> bool:
        return self._operator.is_direct

    def set_up(self, x: np.ndarray, shift: np.ndarray | None = None) -> bool:
        self._evaluator.function(point := Point(x.copy(), x))
        return not self._operator.setup(point, shift=shift)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        self._operator.solve(rhs, out := np.full_like(rhs, math.nan))
        return out

    def description(self) -> str:
        krylov = f"LGMRES, with no preconditioner, ends after {self._operator.iterations} products"
        return "LU has met a zero pivot" if self.is_direct else krylov

    def is_cut_short(self) -> bool:
        return False

    def has_nullspace(self) -> bool:
        return False


class ArraySolve:
    """Call `run`, and then the others."""

    def __init__(
        self, problem: ArrayProblem, host: ArrayHost, accelerator: Accelerator, log: Log
    ) -> None:
        self.problem, self.solve = problem, problem.evaluator.solve
        settings = self.solve.settings
        self.driver = driver = SteppingDriver(self.solve, accelerator, host, problem, log)
        names = (PLAIN_NEWTON if row == rows.REFERENCE else row for row in rows.chosen(settings))
        context = Context(self.solve, problem, driver, accelerator)
        self.ladder = Ladder(context, driver, tuple(dict.fromkeys(names)))
        self.stable = StableTarget(self.ladder, driver) if settings.target == "stable" else None

    def run(self) -> Stop:
        """Its point is the one to give the user."""
        driver = self.driver
        driver.parts["ladder"] = self.ladder
        try:
            self.ladder.prepare_files(self.solve.settings.restart)
            stop = (self.stable or self.ladder).run()
        finally:
            # A cycle of references would keep the history alive.
            driver.parts.clear()
        return Stop(stop.verdict, driver.solution(stop.reason, stop.point or driver.best))

    def stability(self, root: Point) -> tuple[Findings, Caution | None]:
        if self.stable and (best := self.stable.root):
            return best.found, self.stable.caution("mass=")
        found, is_asked = Findings(), self.solve.settings.check_stability == "always"
        with self.problem.guard():
            if is_asked or self._may_check(root):
                found = stability_of_root(self.solve, self.problem, root.copy(), is_asked)
        return found, caution(found, "mass=", 'target="stable"')

    def diagnosis(self, subject: Subject, stop: Stop) -> Diagnosis | None:
        if self.solve.settings.diagnose == "off" or not self.driver.has_failed(stop.reason):
            return None
        case = self.driver.case(subject, stop.verdict, self.ladder.first_method)
        case.linear, found = ArrayLinear(self.problem.evaluator, self.problem.operator()), None
        with self.problem.guard():
            found = diagnose(case)
        return found

    def _may_check(self, root: Point) -> bool:
        """Unasked. In equations that stand in any order, a time derivative cannot be guessed."""
        problem, settings, account = self.problem, self.solve.settings, CheckAccount()
        operator = problem.operator()
        is_ours = settings.check_stability == "auto" and settings.operator == "auto"
        if not (is_ours and operator.is_built and self.driver.iteration > 2):
            return False
        if problem.dynamics.is_guessed and not is_symmetric(operator, self.solve.space):
            return False
        account.earn(self.driver.iteration + problem.operators_built * operator.cost)
        return account.allows(self.solve, problem, root)
