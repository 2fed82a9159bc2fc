"""What the type alone chooses, and what it says of that."""

import numpy as np
import pytest
from helpers import AUTO, GIVEN, WORLD, Problem, viewed
from maps import diffusion
from petsc4py import PETSc

pytestmark = pytest.mark.parallel

F, PICARD, NEWTON, SOLUTION = diffusion()
ZERO = np.zeros(12)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}


def test_a_true_jacobian_gets_the_ladder():
    """Full steps diverge here."""
    problem = Problem(None, [9.0, 7], F=np.arctan, operator=lambda x: np.diag(1 / (1 + x**2)))
    assert problem.solve().reason > 0 and abs(problem.solution).max() < 1e-8
    assert problem.context.settings.operator == "auto" and problem.operator_calls < 12
    assert "operator auto, because the operator agrees with differences of F" in viewed(problem)


def test_picards_operator_gets_anderson_though_it_is_the_jacobian_at_the_guess():
    np.testing.assert_allclose(PICARD(ZERO), NEWTON(ZERO))
    alone, given = (Problem(None, ZERO, F=F, operator=PICARD, **o).solve() for o in ({}, GIVEN))
    assert alone.context.history == given.context.history
    assert alone.operator_calls == given.operator_calls
    assert "Anderson acceleration, because the operator is" in viewed(alone)
    # The test is made only once.
    assert len(alone.solve().visited) == len(given.solve().visited)


@pytest.mark.parametrize("option", [{"depth_policy": "psi"}, {"preset": "default"}, GIVEN])
def test_an_option_that_chooses_a_method_gets_that_method(option):
    problem = Problem(None, ZERO, F=F, operator=NEWTON, **option).solve()
    assert problem.reason > 0 and problem.operator_calls == problem.snes.its
    assert set(problem.column("phase")) <= {"start", "picard", "anderson"}
    assert f"snes_aa_{next(iter(option)).removeprefix('snes_aa_')} asks" in viewed(problem)


def test_an_option_that_only_watches_chooses_nothing(folder):
    problem = Problem(None, ZERO, F=F, operator=NEWTON, history=folder / "history.csv").solve()
    assert "newton" in problem.column("phase")


def test_with_no_jacobian_f_is_a_maps():
    problem = Problem(np.cos, [0.0, 1.0]).solve()
    assert problem.context.operators == 0 and "there is no Jacobian" in viewed(problem)


@pytest.mark.parametrize("options", [{}, AUTO], ids=["alone", "auto"])
@pytest.mark.parametrize("linear", [DIRECT, {"ksp_rtol": 1e-3}], ids=["direct", "loose"])
def test_a_linear_problem_takes_one_jacobian(linear, options):
    matrix = NEWTON(SOLUTION) + np.diag(np.arange(12.0))

    def run(**solver):
        problem = Problem(
            None, ZERO, F=lambda u: matrix @ u - 1, operator=lambda u: matrix, **linear | solver
        )
        solves = []
        problem.snes.ksp.setMonitor(lambda _, k, norm: k or solves.append(norm))
        np.testing.assert_allclose(
            problem.solve().solution, np.linalg.solve(matrix, ZERO + 1), rtol=1e-6
        )
        return problem.operator_calls, len(solves)

    (jacobians, solves), (_, newtons) = run(**options), run(snes_type="newtonls")
    assert jacobians == 1 and solves <= newtons + 1


@pytest.mark.parametrize("operator", [NEWTON, PICARD], ids=["jacobian", "picard"])
def test_a_restart_goes_on_with_the_stored_method(operator, folder):
    def run(**options):
        return Problem(None, ZERO, F=F, operator=operator, diagnose="off", **options).solve()

    first = run(checkpoint=folder / "state", snes_max_it=3)
    resumed = run(restart=folder / "state")
    assert first.snes.its == 3 and resumed.reason > 0
    assert resumed.context.settings.operator == first.context.settings.operator
    assert (first.context.settings.operator == "auto") == (operator is NEWTON)
    np.testing.assert_allclose(resumed.solution, SOLUTION, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, AUTO], ids=["alone", "auto"])
def test_a_callback_that_sets_a_coefficient_is_called_at_every_step(options):
    lagged = ZERO.copy()

    def operator(u):
        lagged[:] = u.real
        return PICARD(lagged) + np.diag(3 * u**2)

    def residual(u):
        return PICARD(lagged) @ u + u**3 + F(ZERO)

    problem = Problem(None, ZERO, F=residual, operator=operator, snes_max_it=200, **options).solve()
    u = problem.solution
    assert problem.reason > 0 and abs(F(u) + u**3).max() < 1e-6 * abs(F(ZERO)).max()
    assert "comes first: the Jacobian's callback changes F" in viewed(problem)


def test_a_solver_that_has_solved_before_finds_the_root_that_a_new_one_finds():
    for guess in np.arange(-4, -1.01, 0.3):
        problem = Problem(
            None,
            np.full(3, 1.2),
            F=lambda u: u**3 - u - 0.1,
            operator=lambda u: np.diag(3 * u**2 - 1),
        )
        np.testing.assert_allclose(problem.solve().solve(guess).solution, -0.94565, rtol=1e-4)


def test_a_time_step_on_a_grid_with_no_jacobian_gets_one_by_colouring():
    grid, ts = PETSc.DMDA().create([40], stencil_width=1, comm=WORLD), PETSc.TS().create(WORLD)
    local, x = grid.createLocalVec(), grid.createGlobalVec()

    def rate(_, time, x, out):
        grid.globalToLocal(x, local)
        (first, last), (ghost, _) = grid.getRanges()[0], grid.getGhostRanges()[0]
        u = np.r_[0, local.array_r, 0]
        out.array[:] = (1e4 * np.diff(u, 2) + 1 - u[1:-1] ** 3)[first - ghost : last - ghost]

    ts.setDM(grid), ts.setType("beuler"), ts.setRHSFunction(rate, x.duplicate())
    ts.setTimeStep(1), ts.setMaxSteps(2), ts.setMaxTime(9), ts.getSNES().setType("aa")
    ts.solve(x)
    assert ts.getSNESIterations() < 12 and x.max()[1] == pytest.approx(0.021, rel=0.01)
