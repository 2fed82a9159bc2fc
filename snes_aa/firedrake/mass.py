"""A mass that is given as a form, and noise that does not depend on the partition."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ..errors import SetupError
from .adjoint import taped_unknown
from .problem import has_real_part, on_solution_space, problem_of, solution_space


def mass_form(snes: PETSc.SNES, source: Any) -> Any:
    """A form of the unknown and a test function is what has the time derivative, as in Irksome."""
    if not isinstance(source, ufl.BaseForm) or isinstance(source, fd.MatrixBase):
        return getattr(source, "petscmat", source)
    problem = problem_of(snes)
    if (original := taped_unknown()) is not None:
        source = ufl.replace(source, {original: problem.u})
    if len(source.arguments()) == 1 and problem.u in source.coefficients():
        source = expand_derivatives(fd.derivative(source, problem.u))
    source = on_solution_space(snes, source)
    if [each.function_space() for each in source.arguments()] != [solution_space(snes)] * 2:
        raise SetupError("mass must be a bilinear form on the space of the unknown")
    return ufl.replace(source, {problem.u: problem.u_restrict}) if problem.restrict else source


def depends_on_unknown(snes: PETSc.SNES, form: Any) -> bool:
    return isinstance(form, ufl.BaseForm) and problem_of(snes).u_restrict in form.coefficients()


def mass_matrix(snes: PETSc.SNES, form: Any) -> Any:
    if not isinstance(form, ufl.BaseForm):
        return form
    kind = "nest" if has_real_part(snes) else "aij"
    bcs = list(problem_of(snes).dirichlet_bcs())
    return fd.assemble(form, bcs=bcs, weight=0.0, mat_type=kind).petscmat


def noise_by_place(snes: PETSc.SNES) -> np.ndarray:
    """The moments of a function that jumps about between 0 and 2 from cell to cell."""
    space, terms = solution_space(snes), list[ufl.Form]()
    tests = fd.TestFunctions(space) if len(space) > 1 else [fd.TestFunction(space)]
    for part, test in zip(space, tests, strict=True):
        mesh = part.mesh()
        coordinates = abs(mesh.coordinates.dat.data_ro).max(initial=0)
        place = fd.SpatialCoordinate(mesh) / fd.Constant(max(mesh.comm.allgather(coordinates)))
        phase = sum(np.sqrt(2 + n) * each for n, each in enumerate(place))
        for index in np.ndindex(test.ufl_shape):
            value = 1 + fd.sin(1e3 * fd.sin(phase + len(terms)))
            terms.append(fd.inner(value, test[index]) * fd.dx(domain=mesh, degree=2))
    with fd.assemble(sum(terms)).dat.vec_ro as vec:
        return vec.array_r.real.copy()
