"""-snes_aa_homotopy, and continuation of a Firedrake solver."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from helpers import PLUGIN, Reason, raises, warns_once

import snes_aa
from firedrake_models.meshes import REPEATABLE

pytestmark = pytest.mark.parallel

HOMOTOPY = PLUGIN | {"snes_aa_homotopy": True}


def unknown():
    # Tests compare entries from different meshes, which Scotch would share out differently.
    mesh = fd.UnitIntervalMesh(16, distribution_parameters=REPEATABLE)
    V = fd.FunctionSpace(mesh, "CG", 2)
    return fd.Function(V), fd.TestFunction(V)


def solver_of(F, u, bcs, parameters, J=None, restrict=False, **arguments):
    problem = fd.NonlinearVariationalProblem(F, u, bcs, J=J, restrict=restrict)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **arguments)


def combustion(load, edge=0):
    """Its branch is an S, and beyond a load of about 4.6 only the hot solution is left."""
    u, v = unknown()
    F = (inner(grad(u), grad(v)) - load * fd.exp((u - edge) / (1 + (u - edge) / 5)) * v) * dx(
        degree=6
    )
    return F, u, [fd.DirichletBC(u.function_space(), edge, "on_boundary")]


def bratu(load):
    u, v = unknown()
    F = (inner(grad(u), grad(v)) - load * fd.exp(u) * v) * dx(degree=6)
    return F, u, [fd.DirichletBC(u.function_space(), 0, "on_boundary")]


@pytest.fixture(scope="module")
def hot():
    """Picard's iteration rises to it monotonically."""
    F, u, bcs = combustion(fd.Constant(6))
    plain = PLUGIN | {"snes_aa_preset": "plain", "snes_aa_depth": 0, "snes_rtol": 1e-11}
    solver_of(F, u, bcs, plain, J=laplacian(u)).solve()
    return u.dat.data_ro.copy()


def laplacian(u):
    V = u.function_space()
    return inner(grad(fd.TrialFunction(V)), grad(fd.TestFunction(V))) * dx


@pytest.mark.parametrize(
    ("parameters", "arguments"),
    [
        ({}, {}),
        ({"snes_aa_operator": "auto"}, {}),
        ({"snes_aa_lag": "auto", "snes_aa_norm": "function"}, {"restrict": True}),
        ({"snes_aa_preset": "plain"}, {"pre_apply_bcs": False}),
        ({"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "none", "ksp_rtol": 1e-9}, {}),
    ],
    ids=["given", "auto", "restricted", "late bcs", "matfree"],
)
def test_the_homotopy_finds_the_hot_solution(hot, parameters, arguments):
    F, u, bcs = combustion(fd.Constant(6))
    solver = solver_of(F, u, bcs, HOMOTOPY | parameters, J=laplacian(u), **arguments)
    seen = []
    solver.snes.setMonitor(lambda _, iteration, __: seen.append(iteration))
    for _ in range(2):
        u.zero()
        seen.clear()
        solver.solve()
        np.testing.assert_allclose(u.dat.data_ro, hot, rtol=1e-6, atol=1e-9)
        history = solver.snes.getPythonContext().history
        assert seen == [record.iteration for record in history] == list(range(len(history)))
        assert any("the homotopy reached 1" in record.event for record in history[-4:])


def test_a_homotopy_that_leads_nowhere_is_no_success():
    F, u, bcs = bratu(fd.Constant(5))
    solver = solver_of(F, u, bcs, HOMOTOPY | {"snes_max_it": 400}, J=laplacian(u))
    with pytest.raises(fd.ConvergenceError):
        solver.solve()
    events = "; ".join(record.event for record in solver.snes.getPythonContext().history)
    assert "the homotopy met a fold" in events
    assert "back at the initial guess" in events


def test_small_steps_on_the_way_are_no_success():
    F, u, bcs = combustion(fd.Constant(6))
    limits = {"snes_max_it": 6, "snes_atol": 1e-2}
    solver = solver_of(F, u, bcs, HOMOTOPY | limits, J=laplacian(u))
    with pytest.raises(fd.ConvergenceError):
        solver.solve()
    assert (solver.snes.reason, solver.snes.its) == (Reason.DIVERGED_MAX_IT, 6)
    assert min(record.residual_norm for record in solver.snes.getPythonContext().history) < 1e-2
    assert not u.dat.data_ro.any()


def test_the_homotopy_takes_a_load_that_is_a_cofunction():
    u, v = unknown()
    x = fd.SpatialCoordinate(u.function_space().mesh())[0]
    exact = 4 * x * (1 - x)
    load = fd.assemble((8 + 100 * exact**3) * v * dx)
    F = (inner(grad(u), grad(v)) + 100 * u**3 * v) * dx - load
    solver_of(F, u, fd.DirichletBC(u.function_space(), 0, "on_boundary"), HOMOTOPY).solve()
    assert fd.errornorm(exact, u) < 1e-8


def test_the_homotopy_keeps_to_bounds():
    F, u, bcs = bratu(fd.Constant(1))
    bounds, answers = [fd.Function(u.function_space()).assign(value) for value in (0, 0.1)], []
    for options in ({"snes_type": "vinewtonrsls"}, HOMOTOPY):
        (solver := solver_of(F, u.zero(), bcs, options)).solve(bounds=bounds)
        answers.append(u.dat.data_ro.copy())
    np.testing.assert_allclose(*answers, atol=1e-7)
    assert "reached 1" in "".join(record.event for record in solver.snes.getPythonContext().history)


def test_the_homotopy_refuses_other_maps():
    F, u, bcs = bratu(fd.Constant(1))
    with raises(snes_aa.SetupError, "homotopy true needs the ksp map"):
        solver_of(F, u, bcs, HOMOTOPY | {"snes_aa_map": "function"}).solve()


@pytest.mark.parametrize("parameters", [{}, PLUGIN], ids=["newtonls", "ours"])
def test_continuation_finds_the_fold_of_bratu(parameters):
    load = fd.Constant(0)
    solver = solver_of(*bratu(load), parameters)
    with warns_once("fold"):
        path = snes_aa.continuation(solver, load, 5, monitor=False)
    assert path.fold == pytest.approx(3.513830719, abs=2e-5)
    assert float(load) == path.parameter


@pytest.mark.parametrize(
    "arguments", [{}, {"restrict": True}, {"pre_apply_bcs": False}], ids=["usual", "cut", "late"]
)
def test_continuation_goes_round_with_boundary_values_that_move(hot, arguments):
    """The user's operator is Picard's, and the boundary values only shift the solution."""
    load = fd.Constant(0)
    F, u, bcs = combustion(load, edge=load / 10)
    solver = solver_of(F, u, bcs, PLUGIN, J=laplacian(u), **arguments)
    path = snes_aa.continuation(solver, load, 6, monitor=False)
    assert path.converged
    assert len(path.folds_passed) == 2
    np.testing.assert_allclose(u.dat.data_ro - 0.6, hot, rtol=1e-6, atol=1e-8)
