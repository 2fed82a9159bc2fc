"""What Firedrake promises of any SNES, and successes that must be solutions."""

import importlib

import firedrake as fd
import numpy as np
import pytest
from firedrake import dmhooks, dx, grad, inner
from helpers import PLUGIN

import snes_aa


def unit_square(n=8):
    V = fd.FunctionSpace(fd.UnitSquareMesh(n, n), "CG", 1)
    return fd.Function(V), fd.TestFunction(V), fd.DirichletBC(V, 0, "on_boundary")


def solver_for(F, u, bcs=None, J=None, appctx=None, **parameters):
    problem = fd.NonlinearVariationalProblem(F, u, bcs, J=J)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, appctx=appctx)


@pytest.mark.parametrize("eps", [1e-8, 1e-10])
def test_a_nearly_singular_first_operator(eps):
    u, v, wall = unit_square()
    F = ((fd.Constant(eps) + inner(grad(u), grad(u))) * inner(grad(u), grad(v)) - v) * dx
    solver_for(F, u, wall, **PLUGIN).solve()
    assert u.dat.data_ro.max() == pytest.approx(0.2532, abs=1e-4)
    assert fd.assemble(F, bcs=wall).dat.norm < 1e-8


@pytest.mark.parametrize(("level", "load"), [(0, 5), (0, 4.98), (0, 5.02), (1, 5)])
def test_a_nearly_rigid_first_operator(level, load):
    """The first steps are far below atol, since the flat start makes the coefficient 1e13."""
    u, v, wall = unit_square()
    a = (1e-28 + inner(grad(u), grad(u))) ** -0.47
    F = (a * inner(grad(u), grad(v)) - fd.Constant(load) * v) * dx
    J = a * inner(grad(fd.TrialFunction(u.function_space())), grad(v)) * dx
    maxima = []
    for start, options in ((0, {"snes_atol": 1e-10}), (1, {"snes_aa_depth": 0})):
        x, y = fd.SpatialCoordinate(u.function_space().mesh())
        u.interpolate(level + start * x * y * (1 - x) * (1 - y))
        solver_for(F, u, wall.reconstruct(g=level), J, **PLUGIN, **options).solve()
        maxima.append(u.dat.data_ro.max() - level)
    assert maxima[0] == pytest.approx(maxima[1], rel=1e-5)


@pytest.mark.parallel
def test_time_steps_into_a_steady_state():
    u, v, wall = unit_square()
    last = u.copy(deepcopy=True)
    F = ((u - last) / 0.01 * v + (1 + u**2) * inner(grad(u), grad(v)) - 500 * v) * dx
    solver, counts = solver_for(F, u, wall, **PLUGIN), []
    for _ in range(30):
        solver.solve()
        counts.append(solver.snes.its)
        last.assign(u)
    assert max(counts[-5:]) <= 3
    assert fd.assemble(F, bcs=wall).dat.norm < 1e-10


@pytest.mark.parallel
def test_newton_solves_for_the_right_hand_side():
    u, v, _ = unit_square()
    solver = solver_for((u + u**3) * v * dx, u, **PLUGIN, snes_aa_newton_tol=1e3)
    snes, load = solver.snes, fd.assemble(10 * v * dx)
    hooks = dmhooks.add_hooks(snes.getDM(), solver, appctx=solver._ctx)
    with load.dat.vec_ro as b, solver.inserted_options(), hooks:
        snes.solve(b, x := b.duplicate())
    assert snes.getPythonContext().history[-1].phase == "newton"
    np.testing.assert_allclose(x.array_r, 2)


@pytest.mark.parallel
@pytest.mark.parametrize("map_name", ["ksp", "function"])
def test_a_homotopy_leads_on_where_newton_and_anderson_stall(map_name):
    u, v, _ = unit_square(2)
    picard = 1e4 * fd.TrialFunction(u.function_space()) * v * dx
    options = {"snes_aa_map": map_name, "snes_aa_depth": 0, "snes_aa_newton_tol": 1e3}
    options |= {"snes_aa_beta": 1e-4 if map_name == "function" else 1, "aa_newton_snes_max_it": 3}
    u.assign(2)
    solver = solver_for((u**3 - 2 * u + 2) * v * dx, u, J=picard, **PLUGIN, **options)
    solver.solve()
    assert "homotopy" in [record.phase for record in solver.snes.getPythonContext().history]
    np.testing.assert_allclose(u.dat.data_ro, np.roots([1, 0, -2, 2]).real.min(), rtol=1e-7)


def test_newton_on_a_real_space():
    mesh = fd.UnitSquareMesh(4, 4)
    z = fd.Function(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0))
    (u, mean), (v, q) = fd.split(z), fd.TestFunctions(z.function_space())
    F = (inner(grad(u), grad(v)) + (u + u**3 + mean) * v + (u - 2) * q) * dx
    linear = {"mat_type": "nest", "ksp_type": "gmres", "pc_type": "none", "ksp_rtol": 1e-10}
    solver = solver_for(F, z, **PLUGIN, **linear, snes_aa_newton_tol=1e3)
    solver.solve()
    assert solver.snes.getPythonContext().history[-1].phase == "newton"
    assert float(z.sub(1)) == pytest.approx(-10)


@pytest.mark.parametrize(
    "options",
    [
        {"snes_aa_inner_product": "user"},
        {"snes_aa_homotopy": True},
        *({"snes_aa_operator": o} for o in ("picard", "auto")),
    ],
)
def test_adjoints_are_right_and_leave_the_history_file_alone(tmp_path, options):
    adjoint = importlib.import_module("firedrake.adjoint")

    u, v, wall = unit_square(4)
    V, path = u.function_space(), tmp_path / "h.csv"
    load = fd.Function(V).assign(50)
    F = ((1 + u**2) * inner(grad(u), grad(v)) - load * v) * dx
    appctx = {"snes_aa_inner_product": fd.TrialFunction(V) * v * dx}
    parameters = PLUGIN | options | {"snes_aa_history": str(path), "snes_rtol": 1e-12}
    adjoint.continue_annotation()
    try:
        with adjoint.set_working_tape():
            solver = solver_for(F, u, wall, appctx=appctx, **parameters)
            solver.solve()
            functional = adjoint.ReducedFunctional(fd.assemble(u**4 * dx), adjoint.Control(load))
    finally:
        adjoint.pause_annotation()
    assert adjoint.taylor_test(functional, load, fd.Function(V).assign(5)) > 1.95
    assert functional.hessian(load).dat.norm > 0
    assert snes_aa.read_history(path) == [solver.snes.getPythonContext().history]
