"""A host for the real driver and methods on dense NumPy problems, with no PETSc."""

import math
from contextlib import nullcontext

import numpy as np

from snes_aa.checks.stopping import Tolerances
from snes_aa.collective import SERIAL
from snes_aa.core.age import Age, Renewal
from snes_aa.core.dynamics import Dynamics
from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.mass import Mass
from snes_aa.core.protocols import LinearSolve
from snes_aa.core.solve import Solve
from snes_aa.core.space import Space
from snes_aa.driver.stepping import ProblemHost, SteppingDriver
from snes_aa.files.logs import Log
from snes_aa.ladder.ladder import Ladder
from snes_aa.ladder.stable import StableTarget
from snes_aa.methods.anderson.accelerator import Accelerator
from snes_aa.methods.method import Context
from snes_aa.methods.operator_map import OperatorMap
from snes_aa.options.parsing import resolve
from snes_aa.reasons import Reason


class DenseOperator:
    is_new, kept_shift, solve_cost, full_cost = False, None, 0.0, 1.0
    name, is_direct, is_unassembled = "the given operator", True, False

    def __init__(self, host, matrix_at, cost):
        self.host, self.matrix_at, self.cost = host, matrix_at, cost
        self.age, self.is_built = Age(), False

    def setup(self, point, *, shift=None, keep_pc=False):
        self.host.in_use = self
        self.host.built_at.append(point.x.copy())
        self.matrix = self.unshifted = np.atleast_2d(self.matrix_at(point.x))
        self.is_built, self.age.of_operator = True, Renewal()
        if shift is not None:
            self.shift(shift)
        elif self.kept_shift is not None:
            self.matrix = self.unshifted + np.diag(self.kept_shift)
        return 0

    def keep_shift(self, shift):
        self.kept_shift, self.is_built = shift, False

    def anchor(self, point):
        pass

    def null_vectors(self):
        return []

    def shift(self, shift):
        self.matrix, self.is_built = self.unshifted + np.diag(shift), False

    def diagonal(self):
        return self.unshifted.diagonal()

    def row_sizes(self):
        return abs(self.unshifted).sum(1)

    def misses_bounds(self, point):
        return False

    def hold(self, entries):
        assert entries is None

    def correction(self, point, *, rtol=0.0):
        return self.solve(-self.host.F(point.x), point.w)

    def solve(self, rhs, out, *, rtol=0.0):
        try:
            out[:] = np.linalg.solve(self.matrix, rhs)
        except np.linalg.LinAlgError:
            return LinearSolve(Reason.DIVERGED_LINEAR_SOLVE)
        return LinearSolve()

    def apply(self, vector):
        return self.matrix @ vector

    def forget(self):
        self.is_built = False


class DenseBlend:
    function_norm = math.nan

    def __init__(self, host, guess, first):
        self.host, self.first = host, first
        self.linear = np.atleast_2d(host.operator().matrix_at(guess))

    def step(self, t, x):
        F, linear = self.host.F(x), self.linear @ (x - self.first)
        self.matrix = t * np.atleast_2d(self.host.jacobian(x)) + (1 - t) * self.linear
        self.change, residual = F - linear, t * F + (1 - t) * linear
        self.function_norm = np.linalg.norm(residual)
        return -np.linalg.solve(self.matrix, residual)

    def sensitivity(self):
        return -np.linalg.solve(self.matrix, self.change)

    def release(self):
        pass


class Listener(ProblemHost):
    """It keeps each x that the monitors see."""

    def __init__(self, problem, tolerances):
        super().__init__(tolerances)
        self.problem, self.held, self.seen = problem, None, []

    def operators_built(self):
        return self.problem.operators_built

    def evaluate(self, origin, point, iteration):
        self.held = point
        return self.problem.function(point)

    def hold(self, point):
        self.held = point

    def place(self, point, iteration):
        self.held = point

    def monitor(self, iteration, norm, reason):
        self.seen.append(self.held.x.copy())


class Host:
    """A `Problem` that solves itself. A solve ends when ‖F‖ and ‖w‖ are below ``atol``."""

    is_map, last_boundary_values, can_blend, derives_jacobian = False, 0.0, True, False

    def __init__(
        self, F, jacobian, guess, picard=None, cost=10.0, atol=1e-10, most=400, mass=None, **options
    ):
        self.F, self.jacobian = F, jacobian
        self.operators = {"jacobian": DenseOperator(self, jacobian, cost)}
        self.operators["picard"] = DenseOperator(self, picard or jacobian, cost)
        self.map = OperatorMap(self.operator(), lags=False)
        self.stamp, self.built_at, self.in_use = 0, [], None
        guess, settings = np.array(guess, float, ndmin=1), resolve({"max_operators": 0} | options)
        accelerator = Accelerator(InnerProduct(space := Space(len(guess))), settings)
        self.solve = solve = Solve(settings, accelerator.product, accelerator.fields, guess)
        accelerator.start(solve)
        given = None if mass is None else lambda: Mass.of_diagonal(mass * np.ones(len(guess)))
        self.dynamics = Dynamics(space, solve.fields, F, given=given)
        listener = Listener(self, Tolerances(0.0, atol, 0.0, space.epsilon, max_it=most))
        log = Log(SERIAL, settings, 0, set(), print)
        self.driver = SteppingDriver(solve, accelerator, listener, self, log)
        self.context = Context(solve, self, self.driver, accelerator)
        self.iterates, self.records = listener.seen, log.records

    def run(self, *rows):
        self.ladder = self.outermost = Ladder(self.context, self.driver, rows)
        if self.solve.settings.target == "stable":
            self.outermost = StableTarget(self.ladder, self.driver)
        with np.errstate(all="ignore"):
            self.stop = self.outermost.run()
        self.reason = self.stop.reason
        return self

    @property
    def x(self):
        return self.stop.point.x

    @property
    def kinds(self):
        return [event.kind for event in self.solve.journal.events]

    @property
    def story(self):
        return "; ".join(map(str, self.solve.journal.events))

    def function(self, point):
        self.stamp += 1
        point.function_norm = np.linalg.norm(self.F(point.x))
        return 0 if math.isfinite(point.function_norm) else self.why_not_finite()

    def residual(self, point, whole=False):
        return self.F(point.x)

    def guard(self):
        return nullcontext()

    def end_lag(self):
        pass

    def noise(self):
        return 1 + self.solve.space.random(1)[0]

    def crosses_pole(self, guess, root):
        return False

    def why_not_finite(self):
        return Reason.DIVERGED_FUNCTION_NANORINF

    def operator(self, kind=None):
        return self.operators[kind or "jacobian"]

    def blend(self, guess, first):
        return DenseBlend(self, guess, first)

    @property
    def operators_built(self):
        return len(self.built_at)

    def operator_in_use(self):
        return self.in_use

    def function_at(self, x):
        return self.F(x)

    def hold(self, point):
        pass
