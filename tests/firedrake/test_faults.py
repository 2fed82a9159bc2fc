"""Firedrake problems on which a success has to be earned, or a failure has to be clean."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from helpers import PLUGIN, WORLD, raises
from petsc4py import PETSc

from benchmarks.broken import BROKEN
from benchmarks.forms.problem import flow, lid, rectangle, taylor_hood, unknown
from snes_aa import Cause
from snes_aa.database import options_under
from snes_aa.firedrake import context_of

AUTO = PLUGIN | {"snes_aa_operator": "auto"}


def solver_of(F, u, bcs, parameters=AUTO, **problem):
    problem = fd.NonlinearVariationalProblem(F, u, bcs, **problem)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)


def scalar():
    V = fd.FunctionSpace(rectangle(12, 12), "CG", 1)
    return *unknown(V), fd.DirichletBC(V, 0, "on_boundary")


@pytest.mark.parallel
def test_a_region_whose_conductivity_collapses():
    (u, v, _), right, level = scalar(), fd.Constant(0.1), fd.Constant(1)
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    F = fd.conditional(x < 0.5, 1, right) * inner(grad(u), grad(v)) * dx
    # A function of y alone solves it, whatever the conductivity.
    solver = solver_of(F, u, fd.DirichletBC(u.function_space(), 1 + level * y, "on_boundary"))
    solver.solve()
    right.assign(1e-9), level.assign(1.5)
    solver.solve()
    assert fd.errornorm(1 + 1.5 * y, u) < 1e-6


def test_a_cavity_whose_viscosity_collapses():
    z, viscosity = taylor_hood(rectangle(6, 6)), fd.Constant(1e6)
    solver = solver_of(flow(z, viscosity), z, lid(z))
    solver.solve()
    viscosity.assign(0.1)
    solver.solve()
    ours = z.subfunctions[0].copy(deepcopy=True)
    solver_of(flow(z, viscosity), z.zero(), lid(z), {"snes_rtol": 1e-12}).solve()
    assert fd.errornorm(z.subfunctions[0], ours) < 1e-5


@pytest.mark.parallel
def test_a_tracer_whose_decay_is_switched_on():
    V = fd.FunctionSpace(rectangle(6, 6), "CG", 1)
    z, old, decay = fd.Function(V * V), fd.Function(V * V), fd.Constant(0)
    (_, c), (q, d) = fd.split(z), fd.TestFunctions(V * V)
    F = (inner(z - old, fd.TestFunction(V * V)) + inner(grad(z), grad(fd.TestFunction(V * V)))) * dx
    solver = solver_of(F + (decay * c * d - 1e4 * q) * dx, z, [])
    z.sub(0).assign(1e6), z.sub(1).assign(exact := 1e-3)
    for step in range(6):
        old.assign(z), decay.assign(0.9 * (step >= 3))
        solver.solve()
        exact /= 1 + float(decay)
        np.testing.assert_allclose(z.subfunctions[1].dat.data_ro, exact, rtol=1e-5)


@pytest.mark.parametrize(
    "options", [AUTO, PLUGIN | {"snes_aa_newton_tol": 10.0}], ids=["auto", "tol"]
)
def test_an_objective_outlives_a_second_solver(options):
    u, v, wall = scalar()
    energy = (inner(grad(u), grad(u)) / 2 + u**4 / 4 - 50 * u) * dx
    F, laplacian = (
        fd.derivative(energy, u),
        inner(grad(fd.TrialFunction(v.function_space())), grad(v)),
    )
    solver = solver_of(F, u, wall, options, J=laplacian * dx, objective=energy)
    for _ in range(2):
        u.zero()
        solver.solve()
        assert fd.assemble(F, bcs=wall).dat.norm < 1e-6


@pytest.mark.parametrize("restrict", [False, True])
def test_an_exception_leaves_the_best_iterate_in_u(restrict):
    (u, v, wall), calls = scalar(), []
    F = (fd.exp(4 * u) * inner(grad(u), grad(v)) - 500 * v) * dx(degree=3)

    def explode(*_):
        calls.append(None)
        if len(calls) == 2:
            raise KeyError

    problem = fd.NonlinearVariationalProblem(F, u, wall, restrict=restrict)
    solver = fd.NonlinearVariationalSolver(
        problem, solver_parameters=AUTO, post_function_callback=explode
    )
    with raises(KeyError):
        solver.solve()
    assert not u.dat.data_ro.any()
    solver.solve()
    assert fd.assemble(F, bcs=wall).dat.norm < 1e-5


def test_the_homotopy_heeds_a_right_hand_side():
    u, v, wall = scalar()
    solver = solver_of(
        (inner(grad(u), grad(v)) + u**3 * v) * dx, u, wall, PLUGIN | {"snes_aa_homotopy": 1}
    )
    load, x = fd.assemble(500 * v * dx, bcs=wall), u.copy(deepcopy=True)
    with load.dat.vec_ro as b, x.dat.vec as vec, context_of(solver)():
        solver.snes.solve(b, vec)
    history = solver.snes.getPythonContext().history
    assert solver.snes.reason > 0 and "reached 1" in "".join(r.event for r in history[-3:])


def test_a_derived_solver_gets_whole_options_and_the_transfer_manager(no_collection):
    PETSc.Options()["spaced_pc_fieldsplit_0_fields"] = "0, 1"
    assert options_under("spaced_") == {"pc_fieldsplit_0_fields": "0, 1"}

    class Counting(fd.TransferManager):
        calls = 0

        def inject(self, *arguments):
            self.calls += 1
            super().inject(*arguments)

    V = fd.FunctionSpace(fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 1)[-1], "CG", 1)
    (u, v), multigrid = (
        unknown(V),
        {"snes_aa_operator": "picard", "ksp_type": "gmres", "pc_type": "mg"},
    )
    F = ((1 + u**2) * inner(grad(u), grad(v)) - v) * dx
    solver = solver_of(F, u, fd.DirichletBC(V, 0, 1), PLUGIN | multigrid)
    solver.set_transfer_manager(manager := Counting())
    solver.solve()
    assert manager.calls


def test_picard_with_a_restricted_space_and_an_assembled_load():
    u, v, wall = scalar()
    F = (1 + u**2) * inner(grad(u), grad(v)) * dx - fd.assemble(50 * v * dx)
    solver_of(F, u, wall, PLUGIN | {"snes_aa_operator": "picard"}, restrict=True).solve()
    assert fd.assemble(F, bcs=wall).dat.norm < 1e-6


def test_a_body_that_drifts_off_is_no_solution():
    assert BROKEN["solid_on_rollers"].run().cause is Cause.SINGULAR


def failure_of(F, u, **options):
    solver = solver_of(F, u, [], {"snes_type": "aa", "snes_aa_diagnose": "quiet"} | options)
    with pytest.raises(fd.ConvergenceError):
        solver.solve()
    return solver.snes.getPythonContext().diagnosis


@pytest.mark.parallel
@pytest.mark.parametrize(("value", "words"), [(1, "sqrt(u)"), (np.nan, "coefficient rate")])
def test_a_nan_is_located_beside_a_real_parameter(value, words):
    u, v, _ = scalar()
    rate = fd.Function(fd.FunctionSpace(u.function_space().mesh(), "R", 0), name="rate")
    diagnosis = failure_of((rate.assign(value) * fd.sqrt(u.assign(-1)) - 1) * v * dx, u)
    assert diagnosis.cause is Cause.NAN_IN_FUNCTION and words in diagnosis.evidence


@pytest.mark.parallel
def test_an_operator_that_cannot_be_shifted_still_gets_a_diagnosis():
    mesh = rectangle(3, 3)
    z = fd.Function(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0)).assign(0.7)
    (u, c), (v, d) = fd.split(z), fd.TestFunctions(z.function_space())
    F = ((u**2 + c**2 + 1) * v + (c - u) * d) * dx
    options = {"mat_type": "nest", "ksp_type": "gmres", "pc_type": "none", "snes_max_it": 40}
    assert failure_of(F, z, **options).cause is Cause.NO_SOLUTION


SLOW = ("solid_on_rollers", "inflow_with_no_outlet", "conjugate_gradients_on_a_flow")
SLOW += ("membrane_past_pull_in", "bar_loaded_beyond_its_strength")
ON_SEVERAL_RANKS = ("logarithm_of_zero", "forgotten_equation", "bratu_past_its_fold")
ON_SEVERAL_RANKS += ("coupling_with_the_wrong_sign",)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.parallel] * (name in ON_SEVERAL_RANKS))
        for name, problem in BROKEN.items()
        if not (problem.is_aside or name in SLOW)
    ],
)
def test_the_diagnosis_names_the_fault(name, caplog):
    diagnosis = BROKEN[name].run()
    # Its path has forty folds close together.
    is_unclear = name == "many_markets_with_no_equilibrium"
    assert diagnosis.cause is (Cause.UNKNOWN if is_unclear else BROKEN[name].cause)
    assert caplog.messages == [str(diagnosis)] * (WORLD.rank == 0)
    assert sum(attempt.operators for attempt in diagnosis.attempts) <= 375
    words = {
        "logarithm_of_zero": "ln(u)",
        "hole_in_the_data": "coefficient source",
        "forgotten_equation": "field 1 (fuel)",
        "sources_that_do_not_balance": "inconsistent",
        "coupling_with_the_wrong_sign": "and the columns of field",
    }
    assert words.get(name, "") in diagnosis.evidence
