"""The right one of several solutions, and bounds, in Firedrake."""

import firedrake as fd
import pytest
from firedrake import dx, grad, inner, pi, sin
from helpers import PLUGIN

pytestmark = pytest.mark.parallel


def test_allen_cahn_keeps_its_sign():
    V = fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "CG", 1)
    (x, y), trial, v = fd.SpatialCoordinate(V.mesh()), fd.TrialFunction(V), fd.TestFunction(V)
    u = fd.Function(V).interpolate(0.5 * sin(pi * x) * sin(pi * y))
    F = (0.01 * inner(grad(u), grad(v)) + (u**3 - u) * v) * dx
    J = (0.01 * inner(grad(trial), grad(v)) + (1 + u**2) * trial * v) * dx
    fd.solve(F == 0, u, fd.DirichletBC(V, 0, "on_boundary"), J=J, solver_parameters=PLUGIN)
    with u.dat.vec_ro as vec:
        assert vec.max()[1] == pytest.approx(0.994, abs=1e-3)


@pytest.mark.parametrize(
    "linear",
    [
        {},
        {"ksp_type": "gmres", "pc_type": "gamg"},
        {"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "none"},
    ],
    ids=["lu", "gamg", "matfree"],
)
def test_a_soap_film_over_an_obstacle(linear):
    V = fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "CG", 1)
    (x, y), u, v = fd.SpatialCoordinate(V.mesh()), fd.Function(V), fd.TestFunction(V)
    lower = fd.Function(V).interpolate(0.25 - 3 * ((x - 0.5) ** 2 + (y - 0.4) ** 2))
    tension = 1 / fd.sqrt(1 + inner(grad(u), grad(u)))
    F, wall = tension * inner(grad(u), grad(v)) * dx, fd.DirichletBC(V, 0, "on_boundary")
    picard = tension * inner(grad(fd.TrialFunction(V)), grad(v)) * dx
    answers = []
    for J, parameters in ((picard, PLUGIN | linear), (None, {"snes_type": "vinewtonrsls"})):
        problem = fd.NonlinearVariationalProblem(F, u.assign(0), wall, J=J)
        parameters = parameters | {"snes_linesearch_type": "bt", "snes_max_it": 300}
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
        solver.solve(bounds=(lower, fd.Function(V).assign(1)))
        answers.append(u.copy(deepcopy=True))
    assert fd.errornorm(*answers) < 1e-6 * fd.norm(u)
