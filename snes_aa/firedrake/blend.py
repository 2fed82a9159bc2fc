"""The homotopy's problem: t times F, and 1 − t times a linear problem that is easy to solve."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ..errors import SetupError
from ..options import NEWTON_PREFIX
from .operators import solver_beside
from .problem import context_of, problem_of


class Blend:
    """t F(u) + (1 − t) A(u₀)(u − u₁), with its derivative."""

    def __init__(self, outer: PETSc.SNES, operator: ufl.Form) -> None:
        problem = problem_of(outer)
        u, self._t = problem.u_restrict, fd.Constant(0.0)
        self._weights: list[tuple[fd.Constant, Any]] = []
        self._guess, self._first = (fd.Function(u.function_space()) for _ in range(2))

        def frozen(form: ufl.Form) -> ufl.Form:
            return (1 - self._t) * ufl.replace(_plain(form), {u: self._guess})

        linear = frozen(operator)
        residual = self._scaled(problem.F) + ufl.replace(
            linear, {linear.arguments()[1]: u - self._first}
        )
        jacobian = self._t * _plain(fd.derivative(problem.F, u)) + linear
        preconditioner = problem.Jp and self._t * problem.Jp + frozen(problem.Jp)
        self._solver = solver_beside(outer, NEWTON_PREFIX, residual, jacobian, preconditioner)
        self.snes, self.context = self._solver.snes, context_of(self._solver)

    def set_t(self, t: float) -> None:
        self._t.assign(t)
        for constant, weight in self._weights:
            constant.assign(t * weight)

    def anchor(self, guess: np.ndarray, first: np.ndarray) -> None:
        """Set this rank's entries of u₀ and u₁."""
        for function, values in ((self._guess, guess), (self._first, first)):
            with function.dat.vec_wo as vec:
                vec.setArray(values.view(PETSc.ScalarType))

    def _scaled(self, F: ufl.BaseForm) -> ufl.BaseForm:
        """t F. In a sum with assembled parts, Firedrake takes no weight but a bare constant."""
        if not isinstance(F, ufl.FormSum):
            return self._t * F
        self._weights = [(fd.Constant(0.0), weight) for weight in F.weights()]
        constants = (constant for constant, _ in self._weights)
        return ufl.FormSum(*zip(F.components(), constants, strict=True))


def _plain(operator: ufl.BaseForm) -> ufl.Form:
    """The derivative of an assembled load vanishes only once it has been worked out."""
    if isinstance(operator, ufl.BaseForm):
        operator = expand_derivatives(operator)
    if not isinstance(operator, ufl.Form):
        raise SetupError(
            f"the homotopy needs operators that are UFL forms, not this {type(operator).__name__}"
        )
    return operator
