"""The homotopy's problem: a share of F, and the rest of a linear problem that is easy to solve."""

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
    """t F(u) + (1 − t) A(u₀)(u − u₁), with its derivative. ``share`` is t."""

    def __init__(self, outer: PETSc.SNES, operator: ufl.Form) -> None:
        problem = problem_of(outer)
        forms = filter(None, (operator, problem.Jp))
        if not (isinstance(problem.F, ufl.BaseForm) and all(isinstance(f, ufl.Form) for f in forms)):
            raise SetupError("the homotopy needs F and its operators to be UFL forms")
        u, self.share = problem.u_restrict, fd.Constant(0.0)
        self._guess, self._first = (fd.Function(u.function_space()) for _ in range(2))

        def frozen(form: ufl.Form) -> ufl.Form:
            return (1 - self.share) * ufl.replace(expand_derivatives(form), {u: self._guess})

        linear = frozen(operator)
        residual = self.share * problem.F + ufl.replace(
            linear, {linear.arguments()[1]: u - self._first}
        )
        jacobian = self.share * expand_derivatives(fd.derivative(problem.F, u)) + linear
        preconditioner = problem.Jp and self.share * problem.Jp + frozen(problem.Jp)
        self._solver = solver_beside(outer, NEWTON_PREFIX, residual, jacobian, preconditioner)
        self.snes, self.context = self._solver.snes, context_of(self._solver)

    def anchor(self, guess: np.ndarray, first: np.ndarray) -> None:
        """Set this rank's entries of u₀ and u₁."""
        for function, values in ((self._guess, guess), (self._first, first)):
            with function.dat.vec_wo as vec:
                vec.setArray(values.view(PETSc.ScalarType))
