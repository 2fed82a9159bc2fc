"""Finding out, once for each solver, what the user's Jacobian is.

Picard's operator often agrees with the derivative of F at the guess, and a callback that sets a
coefficient changes nothing there. So both are tested at the second point where one is wanted.
"""

import numpy as np

from ..checks.differences import ROUNDINGS_OF_F, Differences, is_linear
from ..core.point import Point
from ..core.solve import Solve
from .choices import Findings
from .compat import capi
from .linear.operators import KSPOperator
from .problem import SNESProblem

# Far above the error of a central difference, and of a Jacobian by differences. By judgement.
MISFIT = 1e-3


class Survey:
    """For one solve. If it ``suspects_callback``, not even a linear F is taken on trust."""

    def __init__(
        self, solve: Solve, problem: SNESProblem, findings: Findings, suspects_callback: bool
    ) -> None:
        self._solve, self._problem, self._findings = solve, problem, findings
        self._suspects_callback = suspects_callback
        self._differences = Differences(solve, problem.function_at)
        self._first: tuple[np.ndarray, np.ndarray] | None = None
        self._is_over = False

    def look(self, point: Point) -> None:
        """F is known at the point, which is held. An operator that is built here ``is_new``."""
        problem, space = self._problem, self._solve.space
        if self._is_over:
            return
        operator, function = problem.operator_in_use(), problem.residual(point, whole=True)
        if not (operator and operator.is_built and point.function_norm):
            self._first = point.x.copy(), function
            self._findings.first_point = self._first[0]
            return
        origin = self._findings.first_point
        if (
            origin is None
            or origin.shape != point.x.shape
            or not space.any((step := point.x - origin).any())
        ):
            return
        if self._is_linear(operator, step, function):
            self._is_over = True
            return self._note_derivative(True, "F is linear")
        stamp = operator.source.stamp
        if operator.setup(point):
            self._is_over = True
            return
        # PETSc's own lag may have left it as it was.
        if operator.source.stamp != stamp or not capi.lags(problem.evaluator.snes):
            self._is_over = True
            with problem.guard():
                self._test_derivative(operator, point.x, step)
                self._test_callback(operator, point.x, function)
            problem.hold(point)
        operator.is_new = True

    def _is_linear(self, operator: KSPOperator, step: np.ndarray, function: np.ndarray) -> bool:
        if self._first is None or self._suspects_callback or operator.is_unassembled:
            return False
        return is_linear(self._solve, operator.apply(step), self._first[1], function)

    def _test_derivative(self, operator: KSPOperator, x: np.ndarray, vector: np.ndarray) -> None:
        if self._findings.is_derivative is not None:
            return
        if (misfit := self._differences.misfit(operator.apply, x, vector).max()) <= MISFIT:
            self._note_derivative(True, "the operator agrees with differences of F")
        else:
            self._note_derivative(False, f"the operator is {misfit:.1%} off differences of F")

    def _test_callback(self, operator: KSPOperator, x: np.ndarray, before: np.ndarray) -> None:
        findings, space = self._findings, self._solve.space
        findings.changes_function, findings.first_point = False, None
        if (rows := operator.row_sizes()) is None or not findings.is_derivative:
            return
        after = self._problem.function_at(x)
        rounding = ROUNDINGS_OF_F * space.epsilon * space.norm(rows * self._differences.scale(x))
        if (change := space.norm(after - before)) > rounding:
            # Noise would differ as much again.
            noise = space.norm(self._problem.function_at(x) - after)
            findings.changes_function = bool(change > ROUNDINGS_OF_F * noise)

    def _note_derivative(self, is_derivative: bool, evidence: str) -> None:
        if self._findings.is_derivative is None:
            self._findings.is_derivative, self._findings.evidence = is_derivative, evidence
