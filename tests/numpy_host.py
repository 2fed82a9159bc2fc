"""A host for the strategies on dense NumPy problems, which follows core/protocols.py literally."""

import math

import numpy as np

from snes_aa.core.age import Age, Renewal
from snes_aa.core.fields import one_field
from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.mass import PseudoMass
from snes_aa.core.point import Point
from snes_aa.core.protocols import LinearSolve, Stop
from snes_aa.core.space import Space
from snes_aa.ladder.ladder import Ladder
from snes_aa.methods.anderson.accelerator import Accelerator
from snes_aa.methods.method import Solve
from snes_aa.methods.operator_map import OperatorMap
from snes_aa.options.parsing import resolve
from snes_aa.reasons import Reason


class DenseOperator:
    name, is_direct, is_unassembled, needs_preconditioner = "the given operator", True, False, False

    def __init__(self, host, matrix_at, cost):
        self.host, self.matrix_at, self.cost = host, matrix_at, cost
        self.age, self.is_built = Age(), False

    def setup(self, point, *, shift=None, keep_pc=False):
        self.host.built_at.append(point.x.copy())
        self.matrix = self.unshifted = np.atleast_2d(self.matrix_at(point.x))
        self.is_built, self.age.of_operator = True, Renewal()
        if shift is not None:
            self.shift(shift)
        return 0

    def shift(self, shift):
        self.matrix, self.is_built = self.unshifted + np.diag(shift), False

    def diagonal(self):
        return self.unshifted.diagonal()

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


class Host:
    """Both the problem and the driver. A solve ends when ‖F‖ is below ``atol``."""

    fixed, last_boundary_values, can_blend, derives_jacobian = None, 0.0, True, False
    forecast = None

    def __init__(self, F, jacobian, guess, picard=None, cost=10.0, atol=1e-10, most=400, **options):
        self.F, self.jacobian, self.atol, self.most = F, jacobian, atol, most
        self.operators = {"jacobian": DenseOperator(self, jacobian, cost)}
        self.operators["picard"] = DenseOperator(self, picard or jacobian, cost)
        self.map = OperatorMap(self.operator(), lags=False)
        self.stamp, self.built_at, self.iterates, self.records = 0, [], [], []
        guess = np.array(guess, float, ndmin=1)
        self.accelerator = Accelerator(InnerProduct(Space(len(guess))), resolve(options))
        self.accelerator.start(guess)
        space = self.accelerator.space
        self.guess, self.mass = guess, PseudoMass(space, one_field(space), None)
        self.note = self.accelerator.journal.note

    def run(self, *rows):
        self.ladder = Ladder(Solve(self, self.accelerator, self), rows)
        try:
            with np.errstate(all="ignore"):
                self.ladder.run()
        except Stop as stop:
            self.reason = stop.reason
        return self

    @property
    def x(self):
        return self.iterates[-1]

    @property
    def kinds(self):
        return [event.kind for event in self.accelerator.journal.events]

    @property
    def story(self):
        return "; ".join(map(str, self.accelerator.journal.events))

    def function(self, point):
        self.stamp += 1
        point.function_norm = np.linalg.norm(self.F(point.x))
        return 0 if math.isfinite(point.function_norm) else self.why_not_finite()

    def residual(self, point, whole=False):
        return self.F(point.x)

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

    def tolerance(self, first_norm):
        return self.atol

    def reduction_left(self, function_norm):
        return self.atol / function_norm if self.atol < function_norm else 0.0

    def can_afford(self, function_norm, contraction):
        return True

    begin_step = function

    def after_function(self, point, failure):
        if not failure and point.function_norm < self.atol:
            self.iterates.append(point.x.copy())
            raise Stop(Reason.CONVERGED_FNORM_ABS)
        return failure

    def after_step(self, step, *, doubts=()):
        self.after_side_step(step.record, step.point, 0.0, 0.0)
        return False

    def after_side_step(self, record, point, size, step):
        self.iterates.append(point.x.copy())
        self.records.append(record)
        if len(self.records) > self.most:
            raise Stop(Reason.DIVERGED_MAX_IT)

    def after_stage(self, values, vectors):
        pass

    def reopen(self):
        return Point(self.x, self.x.copy(), 0.0, np.linalg.norm(self.F(self.x)))

    def forget_the_guess(self):
        pass

    def settle_on(self, root, reason):
        self.iterates.append(root.x)
        return Stop(reason)

    def give_up(self, step, words=""):
        return Stop(step.failure)
