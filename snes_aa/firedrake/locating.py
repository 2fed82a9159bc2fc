"""Saying where in the domain, and where in the form, something has gone wrong."""

import re
from collections.abc import Iterator
from itertools import islice
from textwrap import shorten

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from .problem import problem_of, solution_space

# Each costs a compilation.
MOST_SUSPECTS = 12
NODAL = ("Lagrange", "Q", "Discontinuous Lagrange", "DQ", "Kong-Mulder-Veldhuizen")
MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def components(snes: PETSc.SNES) -> tuple[int, ...]:
    """Those of each part of a mixed space."""
    space = solution_space(snes)
    return tuple(part.block_size for part in space) if len(space) > 1 else ()


def coordinates(snes: PETSc.SNES, entry: int | None) -> str:
    """Those of one of this rank's entries, if it has any. Call it on every rank."""
    if problem_of(snes).restrict:
        return ""
    words, first = "", 0
    for part in solution_space(snes):
        element, size = part.ufl_element(), part.dof_dset.size * part.block_size
        if element.family() in NODAL:
            scalar = element.sub_elements[0] if element.sub_elements else element
            mesh = part.mesh()
            nodes = fd.Function(fd.VectorFunctionSpace(mesh, scalar))
            points = nodes.interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro.real
            if entry is not None and first <= entry < first + size:
                point = np.atleast_1d(points[(entry - first) // part.block_size])
                words = f"at ({', '.join(f'{value:.3g}' for value in point)})"
        first += size
    return words


def undefined_term(snes: PETSc.SNES, in_operator: bool) -> str:
    """The innermost expression of F or J that is not finite, with the unknown as it stands."""
    problem = problem_of(snes)
    form = problem.J if in_operator else problem.F
    if not isinstance(form, ufl.Form):
        return ""
    for coefficient in form.coefficients():
        is_finite = [np.isfinite(part.data_ro).all() for part in coefficient.dat]
        if snes.comm.tompi4py().allreduce(not all(is_finite)):
            return f"The coefficient {coefficient.name()} holds NaN or Inf."
    for integral, suspect in islice(_suspects(expand_derivatives(form)), MOST_SUSPECTS):
        if not np.isfinite(fd.assemble(ufl.Form([integral.reconstruct(suspect)]))):
            measure = MEASURES.get(integral.integral_type(), integral.integral_type())
            return f"The term at fault is {_shown(suspect, problem.u_restrict)}, under {measure}."
    return ""


def _suspects(form: ufl.Form) -> Iterator[tuple[ufl.Integral, Expr]]:
    """Inner expressions come before those that hold them."""
    for integral in form.integrals():
        if integral.integral_type().startswith("interior_facet"):
            continue
        for node in unique_post_traversal(integral.integrand()):
            if isinstance(node, classes.Division):
                node = 1 / node.ufl_operands[1]
            elif not _has_a_domain(node):
                continue
            if node.ufl_operands and not (node.ufl_free_indices or extract_arguments(node)):
                yield integral, node


def _has_a_domain(node: Expr) -> bool:
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        return not (isinstance(exponent, classes.IntValue) and int(exponent) >= 0)
    return isinstance(node, classes.Ln | classes.Sqrt | classes.Exp | classes.Acos | classes.Asin)


def _shown(expression: Expr, u: fd.Function) -> str:
    text = re.sub(rf"{re.escape(str(u))}(?![\d₀-₉])", "u", str(expression))
    return shorten(text, 90, placeholder=" …")
