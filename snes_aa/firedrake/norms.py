"""A function space's fields and inner products."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import ufl
from petsc4py import PETSc

from ..errors import InnerProductError


def decomposition(space: Any) -> tuple[list[str | None] | None, Sequence[PETSc.IS] | None]:
    """The names and index sets of a mixed space's parts. Any other space has none."""
    if len(space) == 1:
        return None, None
    return [part.name for part in space], space.dof_dset.field_ises


def named_product(space: Any, name: str, chosen: Sequence[bool] | None = None) -> PETSc.Mat:
    """The matrix of the L², H¹ or H¹₀ product, on the chosen parts of a mixed space."""
    pairs = list(zip(fd.TrialFunctions(space), fd.TestFunctions(space), strict=True))
    if chosen is not None and len(space) > 1:
        pairs = [pair for pair, wanted in zip(pairs, chosen, strict=True) if wanted]
    terms = []
    for u, v in pairs:
        if name != "h10":
            terms.append(fd.inner(u, v))
        if name != "mass":
            terms.append(fd.inner(fd.grad(u), fd.grad(v)))
    form = ufl.algorithms.expand_derivatives(sum(terms) * fd.dx(domain=space.mesh().unique()))
    if form.empty():
        raise InnerProductError(f"the {name} inner product is zero on piecewise constants")
    return matrix_of(form)


def matrix_of(source: Any) -> PETSc.Mat:
    """The PETSc matrix of a bilinear form, or of an assembled Firedrake matrix."""
    if isinstance(source, fd.MatrixBase):
        return source.petscmat
    if not isinstance(source, ufl.BaseForm) or len(source.arguments()) != 2:
        raise InnerProductError(
            "the inner product must be a Mat, a Vec or a bilinear form, "
            f"not this {type(source).__name__}"
        )
    # Block by block, nothing is stored for the couplings that the form lacks.
    is_mixed = len(source.arguments()[0].function_space()) > 1
    return fd.assemble(source, mat_type="nest" if is_mixed else "aij").petscmat


def vector_of(function: fd.Function) -> PETSc.Vec:
    with function.dat.vec_ro as vec:
        return vec.copy()
