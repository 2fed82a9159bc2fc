"""-snes_aa_target stable, and the stability check, with each kind of linear solver."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from helpers import PLUGIN, raises, warns_once

import snes_aa
from benchmarks.forms import physical, physical_aside
from benchmarks.forms.cold_start import outcome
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
    (solver := solver_of(F, u, wall, STABLE | linear)).solve()
    context = solver.snes.getPythonContext()
    assert living > 0.1 and fd.assemble(u * dx) == pytest.approx(living, rel=1e-6)
    assert context.stability.verdict == "stable" and context.stability.eigenvalue < 0
    assert "pseudo-time" in {record.phase for record in context.history}


@pytest.mark.parallel
def test_with_bounds_and_from_the_root_itself():
    F, u, wall = population(0)
    bounds = [fd.Function(u.function_space()).assign(value) for value in (-0.5, 0.5)]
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
    solver_of(F, z, bcs, STABLE | linear, nullspace=nullspace).solve()
    # The Nusselt number, which is 1 for the unstable conduction.
    assert 1.5 < fd.assemble(-T.dx(1) * fd.ds(3)) < 1.9


@pytest.mark.parametrize(
    "build",
    [physical.saturating_uptake, physical.squeezed_rubber, physical.liquid_crystal],
    ids=lambda build: build.__name__,
)
def test_where_bt_is_wrong_or_fails(build):
    assert outcome(build, "stable").verdict == "right" != outcome(build, "bt").verdict


def test_a_mixed_form_whose_time_derivative_is_not_on_the_diagonal_needs_its_mass():
    case = physical_aside.stripes()
    z = case.problem.u
    solver = solver_of(case.problem.F, z, [], STABLE)
    trial, test = fd.TrialFunctions(z.function_space()), fd.TestFunctions(z.function_space())
    snes_aa.configure(solver.snes, mass=trial[0] * test[0] * dx)
    solver.solve()
    assert case.is_right()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snes_aa_evolving": "heat"}, "no field heat"),
        ({"snes_aa_ladder": "newton,dogleg"}, "Allowed: newton, entry"),
        ({"snes_aa_operator": "picard"}, "stable needs"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with raises(snes_aa.SetupError, message):
        solver_of(*population(), STABLE | options).solve()
