"""What the plugin takes from a Firedrake problem. Imported only when the SNES is Firedrake's.

Firedrake has no public way from a SNES to its problem, so all use of its private names is here.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake import dmhooks
from petsc4py import PETSc

from .errors import InnerProductError
from .fields import Decomposition
from .newton import PREFIX

APPCTX_KEY = "snes_aa_inner_product"


def _context(snes: PETSc.SNES) -> Any:
    return dmhooks.get_appctx(snes.getDM())


def _space(snes: PETSc.SNES) -> Any:
    return _context(snes)._x.function_space()


def decomposition(snes: PETSc.SNES) -> Decomposition:
    """The parts of a mixed space. On any other space, the fields are the components."""
    space = _space(snes)
    if len(space) == 1:
        return None, None
    return [part.name for part in space], space.dof_dset.field_ises


def fixed_entries(snes: PETSc.SNES) -> np.ndarray | None:
    """The Dirichlet entries, if Firedrake has set them beforehand and left them out of F."""
    context = _context(snes)
    if not context.pre_apply_bcs:
        return None
    free = fd.Function(_space(snes)).assign(1)
    for condition in context._problem.dirichlet_bcs():
        condition.zero(free)
    with free.dat.vec_ro as vec:
        return vec.array_r == 0


def user_product(snes: PETSc.SNES) -> Any:
    return _context(snes).appctx.get(APPCTX_KEY)


def named_product(snes: PETSc.SNES, name: str, chosen: Sequence[bool] | None) -> PETSc.Mat:
    """The matrix of the L², H¹ or H¹₀ product, on the chosen parts of a mixed space."""
    space = _space(snes)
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
    return matrix_of(snes, form)


def matrix_of(snes: PETSc.SNES, source: Any) -> PETSc.Mat:
    """The PETSc matrix of a bilinear form, or of an assembled Firedrake matrix."""
    if isinstance(source, fd.MatrixBase):
        return source.petscmat
    if not isinstance(source, ufl.BaseForm) or len(source.arguments()) != 2:
        raise InnerProductError(
            "the inner product must be a Mat, a Vec or a bilinear form, "
            f"not this {type(source).__name__}"
        )
    space, problem = _space(snes), _context(snes)._problem
    if problem.restrict:
        source = ufl.replace(
            source,
            {
                argument: argument.reconstruct(function_space=space)
                for argument in source.arguments()
                if argument.function_space() == problem.output_space
            },
        )
    # Block by block, nothing is stored for the couplings that the form lacks.
    return fd.assemble(source, mat_type="nest" if len(space) > 1 else "aij").petscmat


class DerivedNewton:
    """Newton's method on the problem's residual, with the Jacobian that UFL derives from it."""

    def __init__(self, outer: PETSc.SNES) -> None:
        context = _context(outer)
        problem = context._problem
        self.u = context._x
        prefix = (outer.getOptionsPrefix() or "") + PREFIX
        # Firedrake adds its default LU unless it sees a solver among these.
        parameters = {"snes_type": "newtonls", "snes_linesearch_type": "bt"}
        parameters.update(PETSc.Options(prefix).getAll())
        self.solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(
                problem.F, self.u, bcs=problem.bcs, form_compiler_parameters=context.fcp
            ),
            solver_parameters=parameters,
            options_prefix=prefix,
            nullspace=context._nullspace,
            transpose_nullspace=context._nullspace_T,
            near_nullspace=context._near_nullspace,
            appctx=context.appctx,
            pre_function_callback=context._pre_function_callback,
            post_function_callback=context._post_function_callback,
            pre_jacobian_callback=context._pre_jacobian_callback,
            post_jacobian_callback=context._post_jacobian_callback,
            pre_apply_bcs=context.pre_apply_bcs,
        )
        self.snes = self.solver.snes
        self.snes.incrementTabLevel(1, outer)

    def solve(self, outer: PETSc.SNES, x: PETSc.Vec) -> None:
        with self.u.dat.vec_wo as start:
            x.copy(start)
        with suppress(fd.ConvergenceError):
            self.solver.solve()

    def destroy(self) -> None:
        self.snes.destroy()
