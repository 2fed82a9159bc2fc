"""Picard's lagged operator, derived from a residual form. This needs UFL alone.

All occurrences of u in each term but one are frozen. The operator is then the derivative with
respect to those that are left.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from .errors import SetupError

LINEAR = (
    classes.Sum,
    classes.IndexSum,
    classes.Indexed,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Restricted,
    classes.Grad,
    classes.Conj,
    classes.Real,
    classes.Imag,
    classes.CellAvg,
    classes.FacetAvg,
)
# The degree that a non-polynomial function of u counts as.
HIGH_DEGREE = 100


class Traits(NamedTuple):
    """Of an expression.

    Attributes
    ----------
    fields, derivatives
        The fields of u that could be left unfrozen, and the most derivatives on one of them.
    tests
        The fields of the test function that it holds.
    degree
        Its degree in u.
    """

    fields: frozenset[int] = frozenset()
    derivatives: int = 0
    tests: frozenset[int] = frozenset()
    degree: int = 0


def picard(F: ufl.BaseForm, u: ufl.Coefficient) -> ufl.Form:
    """The bilinear form of Picard's iteration for the residual ``F``, to pass as ``J=``.

    Every coefficient that depends on ``u`` is lagged: docs/ladder.md has the rules.

    Raises
    ------
    SetupError
        If there is no such operator. The message says why.
    """
    if not isinstance(u, ufl.Coefficient):
        raise SetupError(f"picard needs the whole unknown Function, not this {type(u).__name__}")
    if not isinstance(F, ufl.BaseForm) or len(F.arguments()) != 1:
        raise SetupError("picard needs a residual: a UFL form with one argument, the test function")
    if u not in F.coefficients():
        raise SetupError("F has no Picard operator: it does not depend on u")
    (test,) = F.arguments()
    lagging = _Lagging(u, test)
    form = expand_derivatives(_integrals_of(F, u))
    lagged = map_integrands(lambda integrand: lagging.keep(integrand, frozenset()), form)
    lagging.check([integral.integrand() for integral in lagged.integrals()])
    trial = type(test)(u.ufl_function_space(), test.number() + 1)
    operator = expand_derivatives(ufl.derivative(lagged, u, trial))
    return ufl.replace(operator, {lagging.frozen: u})


def _integrals_of(F: ufl.BaseForm, u: ufl.Coefficient) -> ufl.Form:
    """Leave out what has been assembled, such as a load."""
    if isinstance(F, ufl.Form):
        return F
    if isinstance(F, ufl.Interpolate) and isinstance(test := F.argument_slots()[1], ufl.Argument):
        # Firedrake restricts a sum with assembled parts so.
        whole = _integrals_of(F.argument_slots()[0], u)
        return ufl.replace(whole, {whole.arguments()[0]: test})
    if not isinstance(F, ufl.FormSum):
        raise SetupError(f"F has no Picard operator: u is inside a {type(F).__name__}, not a form")
    terms = zip(F.weights(), F.components(), strict=True)
    return sum(
        weight * _integrals_of(term, u) for weight, term in terms if u in term.coefficients()
    )


class _Lagging:
    def __init__(self, u: ufl.Coefficient, test: ufl.Argument) -> None:
        self.u, self.test, self.frozen = u, test, ufl.Coefficient(u.ufl_function_space())
        # UFL's trees share their branches, and would take exponential time without these.
        self.traits, self.keep = cache(self._traits), cache(self._keep)
        self.parities = cache(self._parities)

    def check(self, integrands: list[Expr]) -> None:
        """Refuse an operator that has a zero row or column."""
        fields = frozenset().union(*(self.traits(term).fields for term in integrands))
        tests = frozenset().union(*(self.equations(term) for term in integrands))
        why = "is only inside non-polynomial functions, denominators or conditions"
        if not fields:
            raise SetupError(f"F has no Picard operator: u {why}")
        for field in sorted(set(_field_numbers(self.u)) - fields):
            raise SetupError(f"F has no Picard operator: field {field} of u {why}, or is a factor")
        for field in sorted(set(_field_numbers(self.test)) - tests):
            raise SetupError(f"F has no Picard operator: in the equation of field {field}, u {why}")

    def equations(self, term: Expr) -> frozenset[int]:
        """The fields of the test function that meet an unfrozen u."""
        traits = self.traits(term)
        if not (traits.fields and traits.tests):
            return frozenset()
        if isinstance(term, classes.Product):
            holder = next(factor for factor in term.ufl_operands if self.traits(factor).tests)
            return self.equations(holder) if self.traits(holder).fields else traits.tests
        return frozenset().union(*map(self.equations, term.ufl_operands))

    def _keep(self, expression: Expr, tests: frozenset[int], flips: bool = False) -> Expr:
        """Freeze all but a part that is linear in u. It multiplies these test fields, and if it
        ``flips``, it stands under a conjugate."""
        traits, operands = self.traits(expression), expression.ufl_operands
        if not traits.fields:
            return self._freeze(expression)
        tests = traits.tests or tests
        if expression._ufl_is_terminal_:
            return expression
        if isinstance(expression, classes.Variable):
            return self.keep(operands[0], tests, flips)
        if isinstance(expression, classes.Power):
            base, exponent = operands
            return self._freeze(base) ** (int(exponent) - 1) * self.keep(base, tests, flips)
        if isinstance(expression, classes.Product):
            kept = [max((0, 1), key=lambda place: self._merit(operands[place], tests, flips))]
        else:
            kept = _linear_places(expression)
        flips ^= isinstance(expression, classes.Conj)
        return expression._ufl_expr_reconstruct_(
            *(
                self.keep(o, tests, flips) if n in kept else self._freeze(o)
                for n, o in enumerate(operands)
            )
        )

    def _merit(self, factor: Expr, tests: frozenset[int], flips: bool) -> tuple[Any, ...]:
        """Of two factors, the one with the greater merit stays unfrozen."""
        traits = self.traits(factor)
        return (
            bool(traits.fields),
            traits.derivatives,
            bool(traits.fields & tests),
            bool(traits.tests),
            # With complex scalars, no matrix can stand for a conjugate of u.
            bool(factor.ufl_free_indices) or flips in self.parities(factor),
            -traits.degree,
            # In outer(u, u) the first factor is the one that is carried along.
            -min(factor.ufl_free_indices, default=0),
        )

    def _parities(self, factor: Expr) -> set[bool]:
        """For each u that could be left unfrozen, whether it is conjugated."""
        if not self.traits(factor).fields:
            return set()
        operands, flips = factor.ufl_operands, isinstance(factor, classes.Conj)
        inner = (self.parities(operands[place]) for place in _linear_places(factor))
        return {parity ^ flips for each in inner for parity in each} or {False}

    def _freeze(self, expression: Expr) -> Expr:
        if not self.traits(expression).degree:
            return expression
        if isinstance(expression, classes.Condition):
            return type(expression)(*map(self._freeze, expression.ufl_operands))
        return ufl.replace(expression, {self.u: self.frozen})

    def _traits(self, expression: Expr) -> Traits:
        if leaf := self._leaf(expression):
            return leaf
        parts = [self.traits(operand) for operand in expression.ufl_operands]
        tests = frozenset().union(*(part.tests for part in parts))
        if not any(part.degree for part in parts):
            return Traits(tests=tests)
        linear = [parts[place] for place in _linear_places(expression)]
        degrees = [p.degree if p in linear or not p.degree else HIGH_DEGREE for p in parts]
        degree = sum(degrees) if isinstance(expression, classes.Product) else max(degrees)
        if linear and isinstance(expression, classes.Power):
            degree *= int(expression.ufl_operands[1])
        fields = frozenset().union(*(part.fields for part in linear))
        return Traits(fields, max((p.derivatives for p in linear), default=0), tests, degree)

    def _leaf(self, expression: Expr) -> Traits | None:
        """For u or the test function, under any derivatives and restrictions, and maybe indexed."""
        index: Any = None
        derivatives = 0
        if isinstance(expression, classes.Indexed):
            expression, (index, *_) = expression.ufl_operands
        while isinstance(expression, classes.Grad | classes.Restricted):
            derivatives += isinstance(expression, classes.Grad)
            (expression,) = expression.ufl_operands
        if not expression._ufl_is_terminal_ or expression not in (self.u, self.test):
            return None
        numbers = _field_numbers(expression)
        if isinstance(index, classes.FixedIndex) and len(set(numbers)) > 1:
            numbers = [numbers[int(index)]]
        fields = frozenset(numbers)
        if isinstance(expression, ufl.Argument):
            return Traits(tests=fields)
        return Traits(fields, derivatives, degree=1)


def _linear_places(expression: Expr) -> list[int]:
    """The operands in which an expression is linear, or can be made so by freezing."""
    operands = expression.ufl_operands
    if isinstance(expression, (*LINEAR, classes.Product)):
        return list(range(len(operands)))
    if isinstance(expression, classes.Conditional):
        return [1, 2]
    if isinstance(expression, classes.Power):
        exponent = operands[1]
        is_whole = isinstance(exponent, classes.RealValue) and float(exponent).is_integer()
        return [0] if is_whole and float(exponent) >= 1 else []
    return [0] if isinstance(expression, classes.Division | classes.Variable) else []


def _field_numbers(function: Any) -> list[int]:
    """For each component of a function on a mixed space, its field. Any other has one field."""
    element = function.ufl_element()
    parts = element.sub_elements
    is_blocked = all(part == parts[0] for part in parts) and "Mixed" not in type(element).__name__
    if is_blocked or len(function.ufl_shape) != 1:
        return [0]
    sizes = [int(np.prod(part.ufl_shape)) for part in ufl.split(function)]
    return np.repeat(np.arange(len(sizes)), sizes).tolist()
