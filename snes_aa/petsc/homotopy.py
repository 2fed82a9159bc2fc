"""Turning the nonlinearity on by degrees, reported as iterations of the outer solve.

With A₀ the operator at the initial guess, and x₁ the end of the plain step from there, Newton's
method follows t F(x) + (1 − t) A₀ (x − x₁) = 0 from t = 0, where x₁ solves it, to t = 1.
"""

import math

import numpy as np

from ..method.corrector import Attempt, Effort
from ..method.history import Point
from ..method.pacing import TIGHT, Pacer
from ..records import Record
from .convergence import Convergence
from .domain import Domain
from .evaluation import Evaluator
from .linearisation import Linearisation
from .maps import KSPMap
from .operators import Operator
from .report import Reporter
from .workspace import Workspace

MOST_SOLVES = 200
ENDS = (0.0, 1.0)


class HomotopyPhase:
    """It changes nothing of the method's state, and can end the solve only by a limit or a monitor.

    Attributes
    ----------
    reason, outcome
        Why the outer solve is to end, or 0, and how the homotopy did.
    """

    def __init__(
        self, work: Workspace, evaluator: Evaluator, convergence: Convergence, reporter: Reporter
    ) -> None:
        assert isinstance(evaluator.map, KSPMap) and work.firedrake
        self.work, self.outer = work, evaluator
        self.convergence, self.reporter = convergence, reporter
        self.reason, self.outcome = 0, ""
        operator, guess = evaluator.map.operator, work.accelerator.current
        self._first = guess.x + guess.w
        self._tolerance = max(evaluator.snes.atol, evaluator.snes.rtol * guess.norm)
        if work.blend is None:
            with operator.context():
                jacobian = work.firedrake.jacobian_of(operator.snes)
            work.blend = work.firedrake.Blend(evaluator.snes, jacobian)
        work.blend.anchor(guess.x, self._first)
        operator.free_factors()
        self._operator = Operator("the homotopy's operator", work.blend.snes, work.blend.context)
        domain = Domain(work.settings.domain_errors)
        self._inner = Linearisation(self._operator, work.space, self._pose, ENDS, domain)
        self._counted = 0

    def follow(self) -> np.ndarray | None:
        """The solution at t = 1, if the path leads there."""
        pacer = Pacer(self._correct, self.work.product.dot, ENDS, linearise=lambda: self)
        pacer.branch.add(0.0, self._first, is_accurate=True)
        for _ in range(MOST_SOLVES):
            if not (pacer.is_over or self.reason):
                pacer.advance()
        self.outcome = f"the homotopy {pacer.outcome()}"
        self._operator.free_factors()
        return pacer.branch.last.x if pacer.branch.last.parameter == 1 else None

    def step(self, share: float, x: np.ndarray) -> np.ndarray:
        """One of Newton's, which is one iteration of the outer solve."""
        if self.reason:
            return np.full_like(x, math.nan)
        outer, reporter, point = self.outer, self.reporter, Point(x, self._inner.step(share, x))
        outer.evaluations += 1
        outer.map.operators_built += 1
        self._count_linear_iterations()
        norm, size = self.work.product.norms(point.w, x)
        shown = self._inner.function_norm if self.work.settings.norm == "function" else norm
        iteration = reporter.iteration
        outer.place(point)
        reporter.begin_iteration()
        reporter.announce(iteration, shown, size, norm)
        limit = self.convergence.limit_reached(iteration)
        self.reason = reporter.call_monitors(iteration, shown, limit)
        reporter.write(Record(phase="homotopy", event=f"t = {share:.6g}"), shown)
        return point.w

    def sensitivity(self) -> np.ndarray:
        if self.reason:
            return np.full_like(self._first, math.nan)
        rate = self._inner.sensitivity()
        self.outer.evaluations += 1
        self._count_linear_iterations()
        return rate

    def _pose(self, share: float, x: np.ndarray) -> np.ndarray:
        self.work.blend.set_share(share)
        if self.work.fixed is not None:
            # An inexact linear solve moves Dirichlet values, and F would never bring them back.
            x = x.copy()
            x[self.work.fixed] = self._first[self.work.fixed]
        return x

    def _count_linear_iterations(self) -> None:
        total = self._inner.map.linear_iterations
        self.outer.map.count_linear_iterations(total - self._counted)
        self._counted = total

    def _correct(self, share: float, x: np.ndarray, effort: Effort) -> Attempt:
        norms = [math.inf]
        while len(norms) <= effort.iterations:
            w = self.step(share, x)
            (norm, size), x = self.work.product.norms(w, x), x + w
            norms.append(norm)
            if norms[1] > effort.reach:
                break
            # Steps that no longer shrink have met rounding, if they are this small.
            has_stalled = not norm < norms[-2]
            noise = size * (TIGHT**2 if has_stalled else self.work.space.epsilon)
            if norm <= max(self._tolerance, (effort.rtol or 0) * norms[1], noise) < math.inf:
                return Attempt(x, len(norms) - 1)
            if not norm <= effort.divergence * norms[1] or (has_stalled and len(norms) > 3):
                break
        return Attempt(None, len(norms) - 1)
