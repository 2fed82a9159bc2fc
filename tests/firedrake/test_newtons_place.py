"""Scripts that were written for Newton's method, with one option changed."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dS, ds, dx, exp, grad, inner, sin
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    Tape,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)

import snes_aa
from benchmarks.forms.problem import lid, rectangle, taylor_hood, unknown
from benchmarks.ordinary.forms import constant_pressure

ALONE, STABLE = {"snes_type": "aa"}, {"snes_type": "aa", "snes_aa_target": "stable"}


def solved(F, u, bcs, parameters, J=None, **arguments):
    problem = fd.NonlinearVariationalProblem(F, u, bcs, J=J)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **arguments)
    solver.solve()
    return solver.snes.getPythonContext() if parameters else solver.snes


def line(family="CG", degree=1):
    return unknown(fd.FunctionSpace(fd.UnitIntervalMesh(20), family, degree))


@pytest.fixture
def tape():
    set_working_tape(Tape())
    continue_annotation()
    yield
    pause_annotation()


def enclosed_flow(viscosity, penalty=0.0, source=0.0):
    z = taylor_hood(rectangle(12, 12))
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(z.function_space())
    F = fd.Constant(viscosity) * inner(grad(u), grad(v)) * dx
    F += (inner(grad(u) * u, v) - p * div(v) - div(u) * q) * dx
    return F + (fd.Constant(source) - fd.Constant(penalty) * p) * q * dx, z, lid(z)


@pytest.mark.parallel
@pytest.mark.parametrize("viscosity", [1, 1e-2])
def test_a_pressure_that_is_left_to_mumps_costs_no_more_than_one_that_is_declared(viscosity):
    F, z, bcs = enclosed_flow(viscosity)
    newtons, velocity = solved(F, z, bcs, {}).its, z.subfunctions[0].copy(deepcopy=True)
    declared = solved(F, z.assign(0), bcs, ALONE, nullspace=constant_pressure(z))
    expected = z.copy(deepcopy=True)
    left = solved(F, z.assign(0), bcs, ALONE)
    assert (left.operators, len(left.history)) == (declared.operators, len(declared.history))
    assert abs(z.dat.data_ro[0] - expected.dat.data_ro[0]).max() < 1e-7
    assert left.operators <= 2 * newtons + 3
    assert fd.errornorm(velocity, z.subfunctions[0]) < 1e-6


def test_a_pressure_that_a_faint_penalty_sets_keeps_its_level():
    F, z, bcs = enclosed_flow(1e-2, penalty=1e-10, source=3e-10)
    solved(F, z, bcs, ALONE)
    assert fd.assemble(z[2] * dx) == pytest.approx(3, rel=1e-3)


def test_a_source_in_an_enclosed_flow_is_no_success():
    parameters = ALONE | {"snes_aa_max_operators": 6, "snes_max_it": 12, "snes_aa_diagnose": "off"}
    with pytest.raises(fd.ConvergenceError):
        solved(*enclosed_flow(1, source=1e-3), parameters)


def test_a_jacobian_that_is_written_by_hand_is_found_to_be_one():
    u, v = line()
    trial, wall = fd.TrialFunction(u.function_space()), fd.DirichletBC(u.function_space(), 0, 1)
    F, J = (
        (u.dx(0) * v.dx(0) + (u**3 - 9) * v) * dx,
        (trial.dx(0) * v.dx(0) + u * u * trial * 3 * v) * dx,
    )
    assert solved(F, u, wall, ALONE, J).settings.operator == "auto"
    assert solved(F, u.assign(0), wall, ALONE, snes_aa.picard(F, u)).settings.operator == "given"


@pytest.mark.parallel
def test_a_callback_that_sets_a_coefficient():
    u, v = line()
    conductivity, wall = u.copy(deepcopy=True), fd.DirichletBC(u.function_space(), 0, (1, 2))
    F = (conductivity * u.dx(0) * v.dx(0) + (u**3 - 10) * v) * dx

    def update(x):
        conductivity.dat.data_wo[:] = 1 + 2 * x.array_r

    def answer(parameters):
        conductivity.assign(1)
        solved(F, u.assign(0), wall, parameters, pre_jacobian_callback=update)
        return fd.assemble(u * dx)

    assert answer(ALONE) == pytest.approx(answer({}), rel=1e-6)


def test_a_denominator_on_facets():
    u, v = line("DG", 0)
    flux, out = u / (1 + u), fd.max_value(fd.FacetNormal(u.function_space().mesh())[0], 0)
    F = u * v * dx + fd.jump(v) * fd.jump(out * flux) * dS + flux * v * ds(2) - 0.4 * v * ds(1)
    assert solved(F, u, [], STABLE).stability.verdict == "stable"


def test_the_march_with_a_real_unknown():
    V = line()[0].function_space()
    z = fd.Function(V * fd.FunctionSpace(V.mesh(), "R", 0))
    (u, mean), (v, w) = fd.split(z), fd.TestFunctions(z.function_space())
    F = (u.dx(0) * v.dx(0) - (4.9 * sin(u) + 0.1 - 0.01 * mean) * v + (mean - u) * w) * dx(degree=3)
    linear = {"mat_type": "nest", "ksp_type": "gmres", "ksp_rtol": 1e-10, "pc_type": "none"}
    with pytest.warns(snes_aa.SolverWarning, match="guessed"):
        solved(F, z, fd.DirichletBC(z.function_space().sub(0), 0, 1), STABLE | linear)
    assert z.subfunctions[0].dat.data_ro.max() > 2


def test_a_continuation_is_taped_as_one_solve(tape):
    u, v = line()
    R = fd.FunctionSpace(u.function_space().mesh(), "R", 0)
    load, control = fd.Constant(0), fd.Function(R, val=1.0)
    F = (u.dx(0) * v.dx(0) - control * load * exp(u / (1 + u / 5)) * v) * dx(degree=3)
    problem = fd.NonlinearVariationalProblem(F, u, fd.DirichletBC(u.function_space(), 0, (1, 2)))
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=ALONE)
    assert snes_aa.continuation(solver, load, 6, monitor=False).converged
    assert snes_aa.check_stability(solver).verdict == "stable"
    heat = ReducedFunctional(taped := fd.assemble(u * dx), Control(control))
    slope = float(heat.derivative().dat.data_ro[0])
    assert taped > 10 and heat(fd.Function(R, val=1.001)) == pytest.approx(
        taped + 1e-3 * slope, rel=1e-5
    )


def test_the_tapes_own_solver_keeps_what_configure_gave(tape):
    u, v = line()
    load = fd.Function(fd.FunctionSpace(u.function_space().mesh(), "R", 0), val=4.9)
    F = (u.dx(0) * v.dx(0) - (load * sin(u) + 0.1) * v) * dx(degree=3)
    problem = fd.NonlinearVariationalProblem(F, u, fd.DirichletBC(u.function_space(), 0, 1))
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=ALONE)
    snes_aa.configure(solver.snes, target="stable", mass=u * v * dx)
    solver.solve()
    taped = fd.assemble(u * dx)
    assert taped > 1 and np.isclose(ReducedFunctional(taped, Control(load))(load), taped)


def test_a_taped_solve_and_its_replay_have_newtons_last_digits(tape):
    def values(parameters):
        u, v = unknown(V := fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
        load = fd.Function(V).assign(2.0)
        solved((u.assign(2.0) ** 2 - load) * v * dx, u, None, parameters)
        taped = fd.assemble(u * dx)
        return taped, ReducedFunctional(taped, Control(load))(fd.Function(V).assign(2.01))

    assert values(ALONE) == pytest.approx(values({}), rel=1e-14)
