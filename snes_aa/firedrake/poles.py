"""The poles of a form: where a denominator that depends on the unknown changes sign."""

from operator import mul

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.corealg.traversal import unique_post_traversal

from .problem import problem_of


class Poles:
    def __init__(self, snes: PETSc.SNES) -> None:
        problem = problem_of(snes)
        u = problem.u_restrict
        self._ends = [fd.Function(u.function_space()) for _ in range(2)]
        self._crossings: list[ufl.Integral] = []
        integrals = (
            expand_derivatives(problem.F).integrals() if isinstance(problem.F, ufl.Form) else ()
        )
        for integral in integrals:
            if integral.integral_type().startswith("interior_facet"):
                # A denominator must take its side along with it.
                integral = apply_restrictions(integral)
            signs = [
                ufl.conditional(ufl.lt(mul(*self._at_ends(denominator, u)), 0), 1, 0)
                for denominator in _denominators(integral.integrand(), u)
            ]
            if signs:
                metadata = {"quadrature_degree": 2} | integral.metadata()
                self._crossings.append(integral.reconstruct(sum(signs), metadata=metadata))

    def lie_between(self, one: np.ndarray, other: np.ndarray) -> bool:
        """These are this rank's entries of two values of the unknown."""
        if not self._crossings:
            return False
        for function, values in zip(self._ends, (one, other), strict=True):
            with function.dat.vec_wo as vec:
                vec.setArray(values)
        return fd.assemble(ufl.Form(self._crossings)) > 0

    def _at_ends(self, expression: classes.Expr, u: fd.Function) -> list[classes.Expr]:
        return [ufl.replace(expression, {u: end}) for end in self._ends]


def _denominators(integrand: classes.Expr, u: fd.Function) -> list[classes.Expr]:
    found = []
    for node in unique_post_traversal(integrand):
        if isinstance(node, classes.Division):
            found.append(node.ufl_operands[1])
        elif isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.IntValue):
            found += [node.ufl_operands[0]] * (int(node.ufl_operands[1]) < 0)
    bases = []
    for factor in found:
        # A square or a modulus would hide the change of sign.
        while isinstance(factor, classes.Power | classes.Abs):
            factor = factor.ufl_operands[0]
        if not isinstance(factor, classes.Sqrt) and u in extract_coefficients(factor):
            bases.append(factor)
    return list(dict.fromkeys(bases))
