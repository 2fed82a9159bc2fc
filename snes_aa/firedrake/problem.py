"""The Firedrake problem behind a SNES.

Firedrake has no public way from a SNES to its problem, so all use of its private names is here.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake import dmhooks
from petsc4py import PETSc

APPCTX_KEY = "snes_aa_inner_product"


def _context(snes: PETSc.SNES) -> Any:
    return dmhooks.get_appctx(snes.getDM())


def problem_of(snes: PETSc.SNES) -> fd.NonlinearVariationalProblem:
    return _context(snes)._problem


def jacobian_of(snes: PETSc.SNES) -> ufl.Form:
    return problem_of(snes).J


def taped_form(snes: PETSc.SNES) -> Any:
    return getattr(problem_of(snes), "_ad_F", None)


def solution_space(snes: PETSc.SNES) -> Any:
    return problem_of(snes).u_restrict.function_space()


def has_real_part(snes: PETSc.SNES) -> bool:
    """Then no monolithic matrix exists."""
    return any(part.ufl_element().family() == "Real" for part in solution_space(snes))


def transfer_manager(snes: PETSc.SNES) -> fd.TransferManager:
    return _context(snes).transfer_manager


def matrix_types(snes: PETSc.SNES) -> tuple[str | None, str | None]:
    context = _context(snes)
    return context.mat_type, context.pmat_type


def solver_arguments(snes: PETSc.SNES) -> dict[str, Any]:
    """What the user gave the solver, beside the problem and the options."""
    context = _context(snes)
    return {
        "nullspace": context._nullspace,
        "transpose_nullspace": context._nullspace_T,
        "near_nullspace": context._near_nullspace,
        "appctx": context.appctx,
        "pre_function_callback": context._pre_function_callback,
        "post_function_callback": context._post_function_callback,
        "pre_jacobian_callback": context._pre_jacobian_callback,
        "post_jacobian_callback": context._post_jacobian_callback,
        "pre_apply_bcs": context.pre_apply_bcs,
    }


def share_with(snes: PETSc.SNES, inner: fd.NonlinearVariationalSolver) -> None:
    """Settle what a new solver on the same space takes from the outer one, and does to it."""
    if (manager := _context(snes)._transfer_manager) is not None:
        inner.set_transfer_manager(manager)
    restore_objective(snes)


def restore_objective(snes: PETSc.SNES) -> None:
    """All solvers on a space share its DM, where one with no objective clears that of the rest."""
    _context(snes).set_objective(snes)


def leave(snes: PETSc.SNES, x: PETSc.Vec) -> None:
    """Put ``x`` in the unknown, which Firedrake does only if the solve raises nothing."""
    problem = problem_of(snes)
    with problem.u_restrict.dat.vec_wo as vec:
        x.copy(vec)
    if problem.restrict:
        problem.u.assign(problem.u_restrict)


def context_of(solver: fd.NonlinearVariationalSolver) -> Callable[[], AbstractContextManager[None]]:
    """What the solver's own ``solve`` puts round its SNES: its options, and its DMs' hooks."""
    problem, own = solver._problem, solver.snes.getDM()
    holders = *problem.F.coefficients(), *problem.dirichlet_bcs()
    others = {dm.handle: dm for dm in (holder.function_space().dm for holder in holders)}
    others.pop(own.handle, None)

    @contextmanager
    def context() -> Iterator[None]:
        # All must be made before any is entered, or they take this for a later use.
        hooks = [
            dmhooks.add_hooks(dm, solver, appctx=solver._ctx) for dm in (*others.values(), own)
        ]
        with ExitStack() as stack:
            for part in (solver.inserted_options(), *hooks):
                stack.enter_context(part)
            yield

    return context


def sets_boundary_values(snes: PETSc.SNES) -> bool:
    """Whether Firedrake has set them beforehand, and left them out of F."""
    return _context(snes).pre_apply_bcs


def dirichlet_entries(snes: PETSc.SNES) -> np.ndarray:
    free = fd.Function(solution_space(snes)).assign(1)
    for condition in problem_of(snes).dirichlet_bcs():
        condition.zero(free)
    with free.dat.vec_ro as vec:
        return vec.array_r == 0


def user_product(snes: PETSc.SNES) -> Any:
    return _context(snes).appctx.get(APPCTX_KEY)


def on_solution_space(snes: PETSc.SNES, form: Any) -> Any:
    """A user's form, moved to the restricted space if the problem is solved there."""
    problem, space = problem_of(snes), solution_space(snes)
    if (
        not problem.restrict
        or not isinstance(form, ufl.BaseForm)
        or isinstance(form, fd.MatrixBase)
    ):
        return form
    arguments = (a for a in form.arguments() if a.function_space() == problem.output_space)
    return ufl.replace(form, {a: a.reconstruct(function_space=space) for a in arguments})
