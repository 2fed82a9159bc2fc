"""A second operator for a problem. It has a solver of its own, of which only the KSP is used.

That way preconditioners that go back to the form, such as multigrid, see the right one.
"""

from typing import Any

import firedrake as fd
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ..database import options_under
from ..errors import SetupError
from ..forms import picard
from ..options import NEWTON_PREFIX
from .problem import matrix_types, problem_of, share_with, solver_arguments

# Options of the outer solver that are not about its linear solves.
NONLINEAR = ("snes_", "npc_", "aa_", "log_", "options_", "help")


def is_derivative(snes: PETSc.SNES) -> bool | None:
    """Whether J is the derivative of F, as a form. None if they are no forms that can tell."""
    problem = problem_of(snes)
    if not (isinstance(problem.J, ufl.Form) and isinstance(problem.F, ufl.BaseForm)):
        return None
    newton = fd.derivative(problem.F, problem.u_restrict)
    if not isinstance(newton, ufl.Form):
        return None
    return _is_same(newton, problem.J) or _is_same(*map(expand_derivatives, (newton, problem.J)))


def has_newtons_jacobian(snes: PETSc.SNES) -> bool:
    """Whether J is the derivative of F, or else nothing better can be had."""
    return is_derivative(snes) is not False


def has_jacobian_callback(snes: PETSc.SNES) -> bool:
    arguments = solver_arguments(snes)
    return bool(arguments["pre_jacobian_callback"] or arguments["post_jacobian_callback"])


def newton_solver(snes: PETSc.SNES) -> fd.NonlinearVariationalSolver:
    problem = problem_of(snes)
    return solver_beside(snes, NEWTON_PREFIX, problem.F, None, problem.Jp)


def picard_solver(snes: PETSc.SNES) -> fd.NonlinearVariationalSolver:
    problem = problem_of(snes)
    if not isinstance(problem.F, ufl.BaseForm):
        raise SetupError(
            f"F has no Picard operator: it is a {type(problem.F).__name__}, not a form"
        )
    lagged = picard(problem.F, problem.u_restrict)
    return solver_beside(snes, "aa_picard_", problem.F, lagged, problem.Jp)


def _is_same(one: ufl.Form, other: ufl.Form) -> bool:
    return one.coefficients() == other.coefficients() and one.signature() == other.signature()


def solver_beside(
    snes: PETSc.SNES, prefix: str, F: ufl.BaseForm, J: ufl.Form | None, Jp: ufl.Form | None
) -> fd.NonlinearVariationalSolver:
    """Its options are the outer solver's, under any that have ``prefix``."""
    outer_prefix = snes.getOptionsPrefix() or ""
    given = options_under(outer_prefix)
    parameters: dict[str, Any] = {k: v for k, v in given.items() if not k.startswith(NONLINEAR)}
    types = zip(("mat_type", "pmat_type"), matrix_types(snes), strict=True)
    parameters |= {name: value for name, value in types if value}
    # Or Firedrake would put in its own defaults, where the outer solver has PETSc's.
    parameters = {"ksp_type": snes.getKSP().getType() or "gmres"} | parameters
    parameters |= options_under(outer_prefix + prefix) | {"snes_type": "ksponly"}
    return inner_solver(snes, prefix, parameters, F, J, Jp)


def inner_solver(
    snes: PETSc.SNES,
    prefix: str,
    parameters: dict[str, Any],
    F: ufl.BaseForm,
    J: ufl.Form | None = None,
    Jp: ufl.Form | None = None,
    **arguments: Any,
) -> fd.NonlinearVariationalSolver:
    """On the outer solver's unknown and boundary conditions, and unless given, its arguments."""
    problem = problem_of(snes)
    compiler = problem.form_compiler_parameters
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(
            F, problem.u_restrict, problem.bcs, J=J, Jp=Jp, form_compiler_parameters=compiler
        ),
        solver_parameters=parameters,
        options_prefix=(snes.getOptionsPrefix() or "") + prefix,
        **solver_arguments(snes) | arguments,
    )
    share_with(snes, solver)
    return solver
