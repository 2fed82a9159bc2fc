"""-snes_aa_target stable, and the stability check, with each kind of linear solver."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    Tape,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)
from helpers import PLUGIN, WORLD, raises, warns_once

import snes_aa
from benchmarks.forms import dynamic, physical, physical_aside
from benchmarks.forms.cold_start import WITH_MASS, outcome
from benchmarks.forms.judging import mass_of
from benchmarks.forms.problem import rectangle, taylor_hood, unknown

STABLE = PLUGIN | {"snes_aa_target": "stable"}
KRYLOV = {"ksp_type": "gmres", "ksp_rtol": 1e-8}
GROWTH = 40


def solver_of(F, u, bcs, parameters, **arguments):
    problem = fd.NonlinearVariationalProblem(F, u, bcs)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **arguments)


def population(guess=0.01):
    """Zero is a root, whose slowest mode grows at the rate GROWTH − 2π²."""
    mesh = fd.MeshHierarchy(rectangle(6, 6), 1)[-1]
    (u, v), (x, y) = unknown(V := fd.FunctionSpace(mesh, "CG", 2)), fd.SpatialCoordinate(mesh)
    u.interpolate(guess * fd.sin(np.pi * x) * fd.sin(np.pi * y))
    F = (inner(grad(u), grad(v)) - GROWTH * u * (1 - u**2) * v) * dx
    return F, u, fd.DirichletBC(V, 0, "on_boundary")


@pytest.fixture(scope="module")
def living():
    F, u, wall = population(1)
    solver_of(F, u, wall, {"snes_rtol": 1e-12}).solve()
    return fd.assemble(u * dx)


LINEAR = {
    "direct": {},
    "gamg": KRYLOV | {"pc_type": "gamg"},
    "matfree": KRYLOV
    | {"mat_type": "matfree", "pc_type": "python", "pc_python_type": "firedrake.AssembledPC"},
}


@pytest.mark.parametrize(
    "linear",
    [
        *(pytest.param(each, id=name, marks=pytest.mark.parallel) for name, each in LINEAR.items()),
        pytest.param(KRYLOV | {"pc_type": "mg"}, id="multigrid"),
    ],
)
def test_the_march_with_any_linear_solver(living, linear, no_collection):
    F, u, wall = population()
    (solver := solver_of(F, u, wall, STABLE | linear | {"snes_aa_mass": mass_of(u, 1)})).solve()
    context = solver.snes.getPythonContext()
    assert living > 0.1 and fd.assemble(u * dx) == pytest.approx(living, rel=1e-6)
    assert context.stability.verdict == "stable" and context.stability.eigenvalue < 0
    assert "pseudo-time" in {record.phase for record in context.history}


@pytest.mark.parallel
def test_with_bounds_and_from_the_root_itself():
    F, u, wall = population(0)
    bounds = [fd.Function(u.function_space()).assign(value) for value in (-0.5, 0.5)]
    with warns_once("Give the true one with snes_aa_mass"):
        solver_of(F, u, wall, STABLE).solve(bounds=bounds)
    with u.dat.vec_ro as vec:
        assert vec.norm(3) == 0.5
    assert abs(fd.assemble(u * dx)) > 0.2


@pytest.mark.parallel
def test_any_solvers_root_can_be_checked_and_a_mass_gives_the_physical_rate():
    F, u, wall = population()
    (solver := solver_of(F, u, wall, {})).solve()
    mass = fd.TrialFunction(u.function_space()) * fd.TestFunction(u.function_space()) * dx
    found = snes_aa.check_stability(solver, mass=mass)
    assert found.verdict == snes_aa.check_stability(solver).verdict == "unstable"
    assert found.eigenvalue == pytest.approx(GROWTH - 2 * np.pi**2, rel=1e-3)
    assert fd.norm(u) < 1e-8
    with u.dat.vec_wo as vec:
        found.mode.copy(vec)
    assert abs(fd.assemble(u * dx)) == pytest.approx(4 / np.pi**2, rel=1e-3)


def test_auto_warns_once_of_an_unstable_root_and_leaves_it():
    F, u, wall = population()
    guess = u.copy(deepcopy=True)
    solver = solver_of(F, u, wall, PLUGIN | {"snes_aa_operator": "auto"})
    with warns_once("-snes_aa_target stable"):
        for _ in range(2):
            u.assign(guess)
            solver.solve()
    assert fd.norm(u) < 1e-8


@pytest.mark.parallel
@pytest.mark.parametrize("split", [False, True], ids=["direct", "field split"])
def test_convection_with_a_saddle_point_and_a_nullspace(split):
    mesh = rectangle(6, 6)
    z = taylor_hood(mesh, fd.FunctionSpace(mesh, "CG", 2))
    (u, p, T), (v, q, s) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    F = (inner(grad(u), grad(v)) - p * fd.div(v) - fd.div(u) * q - 5e3 * T * v[1]) * dx
    F += (inner(grad(T), grad(s)) + inner(u, grad(T)) * s) * dx
    z.sub(2).interpolate(1 - fd.SpatialCoordinate(mesh)[1])
    bcs = [fd.DirichletBC(Z.sub(0), 0, "on_boundary"), fd.DirichletBC(Z.sub(2), 1, 3)]
    constants = fd.VectorSpaceBasis(constant=True, comm=mesh.comm)
    nullspace = fd.MixedVectorSpaceBasis(Z, [Z.sub(0), constants, Z.sub(2)])
    linear = {"mat_type": "aij", "mat_mumps_icntl_24": 1}
    if split:
        linear |= KRYLOV | {"pc_type": "fieldsplit", "pc_fieldsplit_0_fields": "0, 1"}
        linear |= {"pc_fieldsplit_1_fields": "2", "fieldsplit_0_mat_mumps_icntl_24": 1}
        for n in (0, 1):
            linear |= {
                f"fieldsplit_{n}_pc_type": "lu",
                f"fieldsplit_{n}_pc_factor_mat_solver_type": "mumps",
            }
    bcs.append(fd.DirichletBC(Z.sub(2), 0, 4))
    linear["snes_aa_mass"] = mass_of(z, 1e-3, 0, 1)
    solver_of(F, z, bcs, STABLE | linear, nullspace=nullspace).solve()
    # The Nusselt number, which is 1 for the unstable conduction.
    assert 1.5 < fd.assemble(-T.dx(1) * fd.ds(3)) < 1.9


@pytest.mark.parametrize(
    "build",
    [physical.saturating_uptake, physical.squeezed_rubber, physical.liquid_crystal],
    ids=lambda build: build.__name__,
)
def test_where_bt_is_wrong_or_fails(build):
    assert outcome(build, "stable").is_right and not outcome(build, "bt").is_right


@pytest.mark.parametrize(
    "build",
    [physical_aside.stripes, dynamic.kovasznay, dynamic.cell_polarity, dynamic.hanging_chain],
    ids=lambda build: build.__name__,
)
def test_with_its_mass_the_answer_is_right_and_there_is_no_warning(build):
    assert outcome(build, WITH_MASS).verdict == "right"


def root_and_check(case):
    """The check, and the linear solves that it took."""
    problem = case.problem
    (solver := solver_of(problem.F, problem.u, problem.bcs, {"mat_type": "aij"})).solve()
    solves = []
    solver.snes.ksp.setMonitor(lambda _, iteration, norm: solves.append(iteration))
    return snes_aa.check_stability(solver, mass=case.mass), solves.count(0)


@pytest.mark.parametrize(("supply", "modes"), [(5.1, 0), (5.14, 2), (6, 4)])
def test_the_brusselators_hopf_point(supply, modes):
    found, solves = root_and_check(dynamic.brusselator(supply))
    assert found.verdict == ("unstable" if modes else "stable") and 0 < solves <= 100
    assert found.eigenvalue.real == pytest.approx((supply - 5 - 0.012 * np.pi**2) / 2, abs=1e-4)
    assert found.unstable_modes == modes


@pytest.mark.parametrize(("reynolds", "verdict"), [(30, "stable"), (100, "unstable")])
def test_a_cylinders_wake(reynolds, verdict):
    found, solves = root_and_check(dynamic.wake(reynolds, rings=16))
    assert found.verdict == verdict and 0 < solves <= 100
    if verdict == "unstable":
        assert found.eigenvalue == pytest.approx(0.12 + 0.74j, abs=0.03)


@pytest.mark.parallel
def test_a_symmetric_root_is_left_to_the_same_side_on_any_number_of_ranks():
    """The total is held at zero, so the mode has as much of one sign as of the other."""

    def left_end(comm):
        mesh = fd.UnitIntervalMesh(30, comm=comm)
        V = fd.FunctionSpace(mesh, "CG", 1)
        z = fd.Function(V * V)
        (c, potential), (a, b) = fd.split(z), fd.TestFunctions(V * V)
        F = potential.dx(0) * a.dx(0) + (potential - c**3 + c) * b - 0.05 * c.dx(0) * b.dx(0)
        solver_of(F * dx, z, [], STABLE | {"snes_aa_mass": c * a * dx}).solve()
        return fd.assemble(c * fd.ds(1))

    assert abs(alone := left_end(fd.COMM_SELF)) > 0.7
    assert left_end(WORLD) == pytest.approx(alone, rel=1e-5)


SCHUR = {"mat_type": "nest", "ksp_type": "fgmres", "ksp_rtol": 1e-10, "pc_type": "fieldsplit"}
SCHUR |= {"pc_fieldsplit_type": "schur", "pc_fieldsplit_schur_fact_type": "full"}
SCHUR |= {"fieldsplit_0_pc_type": "lu", "fieldsplit_0_pc_factor_mat_solver_type": "mumps"}
SCHUR |= {"fieldsplit_1_pc_type": "none"}


@pytest.mark.parallel
@pytest.mark.parametrize("family", ["R", "CG"])
def test_a_mass_in_a_nest(family):
    """At zero the rates are 4.9 − π²/4 for the strut, and −2 for the other field."""
    V = fd.FunctionSpace(mesh := fd.UnitIntervalMesh(40), "CG", 1)
    z = fd.Function(Z := V * fd.FunctionSpace(mesh, family, int(family == "CG")))
    (u, r), (v, s) = fd.split(z), fd.TestFunctions(Z)
    F = (u.dx(0) * v.dx(0) - 4.9 * fd.sin(u) * v + (r - u * u) * s) * dx(degree=3)
    clamp, mass = fd.DirichletBC(Z.sub(0), 0, 1), mass_of(z, 1, 0.5)
    (solver := solver_of(F, z, clamp, SCHUR)).solve()
    found = snes_aa.check_stability(solver, mass=mass)
    assert found.eigenvalue == pytest.approx(4.9 - np.pi**2 / 4, rel=1e-3)
    (solver := solver_of(F, z, clamp, SCHUR | STABLE | {"snes_aa_mass": mass})).solve()
    assert solver.snes.getPythonContext().stability.eigenvalue == pytest.approx(-2, rel=1e-3)


@pytest.mark.parametrize("linear", [{}, KRYLOV | {"pc_type": "sor"}], ids=["direct", "Krylov"])
def test_a_declared_null_space_is_no_unstable_mode(linear):
    u, v = unknown(V := fd.FunctionSpace(rectangle(12, 12), "CG", 1))
    F = inner(grad(u), grad(v)) * dx + v * fd.ds(1) - v * fd.ds(2)
    options = STABLE | linear | {"snes_aa_mass": mass_of(u, 1)}
    solver = solver_of(F, u, [], options, nullspace=fd.VectorSpaceBasis(constant=True, comm=V.comm))
    solver.solve()
    assert solver.snes.getPythonContext().stability.eigenvalue == pytest.approx(
        -(np.pi**2), rel=0.01
    )
    assert solver.snes.getJacobian()[0].getNullSpace().hasConstant()


@pytest.mark.parametrize("keywords", [{"restrict": True}, {}], ids=["restricted", "rows in F"])
def test_boundary_values_do_not_evolve_and_a_mass_may_depend_on_the_unknown(keywords):
    F, u, wall = population(0)
    problem = fd.NonlinearVariationalProblem(-F, u, wall, **keywords)
    mass = -(2 + u * u) * fd.TrialFunction(u.function_space()) * F.arguments()[0] * dx
    options = STABLE | {"snes_aa_mass": mass}
    solver = fd.NonlinearVariationalSolver(
        problem, solver_parameters=options, pre_apply_bcs=bool(keywords)
    )
    solver.solve()
    assert (
        fd.assemble(u * dx) > 0.1 and solver.snes.getPythonContext().stability.verdict == "stable"
    )


def test_the_mass_in_the_options_reaches_the_tapes_solvers():
    set_working_tape(Tape())
    F, u, wall = population()
    continue_annotation()
    try:
        load = fd.Function(fd.FunctionSpace(u.function_space().mesh(), "R", 0), val=0.1)
        F -= load * F.arguments()[0] * dx
        fd.solve(F == 0, u, wall, solver_parameters=STABLE | {"snes_aa_mass": mass_of(u, 1)})
        total = fd.assemble(u * dx)
    finally:
        pause_annotation()
    functional = ReducedFunctional(total, Control(load))
    assert total > 0.1 and functional(load) == pytest.approx(total, rel=1e-6)
    assert float(functional.derivative(apply_riesz=True)) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snes_aa_evolving": "heat"}, "no field heat"),
        ({"snes_aa_ladder": "newton,dogleg"}, "Allowed: newton, entry"),
        ({"snes_aa_mass": fd.Constant(1) * dx(rectangle(1, 1))}, "mass must be a bilinear form"),
        ({"snes_aa_operator": "picard"}, "stable needs"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with raises(snes_aa.SetupError, message):
        solver_of(*population(), STABLE | options).solve()
