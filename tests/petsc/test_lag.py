"""-snes_aa_lag auto, and -snes_aa_operator auto with only the operator given."""

import numpy as np
import pytest
from helpers import Problem, Reason, raises, vector
from maps import diffusion
from petsc4py import PETSc

import snes_aa

pytestmark = pytest.mark.parallel

N = 12
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
LINEAR = {
    "direct": DIRECT,
    "iterative": {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-10},
    "kept preconditioner": {"ksp_type": "gmres", "pc_type": "redundant", "ksp_rtol": 1e-10},
    "finite differences": {"snes_mf_operator": True, "pc_type": "redundant", "ksp_rtol": 1e-6},
}
STEADY, PICARD, NEWTON, SOLUTION = diffusion(N, 300.0)


class Heat:
    """Backward Euler steps, whose load is chosen to make a known vector the solution."""

    def __init__(self, matrix=NEWTON, **options):
        self.dt = self.conductivity = 1.0
        self.problem = Problem(
            None,
            np.zeros(N),
            F=lambda u: self.forces(u) - self.load,
            operator=lambda u: np.eye(N) / self.dt + self.conductivity * matrix(u),
            **options,
        )

    def forces(self, u):
        return u / self.dt + self.conductivity * STEADY(u)

    def step_to(self, exact):
        self.load, problem = self.forces(exact), self.problem
        assert problem.solve(problem.solution).reason > 0
        np.testing.assert_allclose(problem.solution, exact, atol=2e-6 * abs(exact).max())


@pytest.mark.parametrize("linear", LINEAR)
def test_a_smooth_sequence(linear):
    heat = Heat(lag="auto", **LINEAR[linear])
    newton = Heat(snes_type="newtonls", snes_stol=0, **LINEAR[linear])
    for step in range(1, 16):
        for run in (heat, newton):
            run.step_to(SOLUTION * step / 60)
    if linear != "finite differences":
        assert heat.problem.operator_calls <= newton.problem.operator_calls / 2
    assert heat.problem.snes.ksp.rtol == newton.problem.snes.ksp.rtol


def test_the_linear_tolerance_is_chosen_too():
    runs = [Heat(lag=lag, **LINEAR["iterative"]) for lag in ("auto", "off")]
    for run in runs:
        run.dt = 0.1
        run.step_to(SOLUTION / 10)
    lagged, usual = (run.problem.snes.getLinearSolveIterations() for run in runs)
    assert lagged < 0.7 * usual


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("operator", [NEWTON, PICARD], ids=["newton", "picard"])
@pytest.mark.parametrize("linear", ["direct", "kept preconditioner"])
@pytest.mark.parametrize("option", ["lag", "operator"])
def test_no_change_of_the_problem_gives_a_wrong_answer(option, linear, operator, seed):
    random, heat = (
        np.random.default_rng(seed),
        Heat(operator, **{f"snes_aa_{option}": "auto"}, **LINEAR[linear]),
    )
    for _ in range(6):
        heat.dt, heat.conductivity = 10 ** random.uniform(-12, 3), 10 ** random.uniform(-3, 3)
        heat.step_to(SOLUTION * random.uniform(-1, 1))


@pytest.mark.parametrize("dt", [1e-13, 1e-15, 1e-17, 1e-30])
def test_an_old_operator_that_makes_every_step_negligible(dt):
    heat = Heat(lag="auto", **DIRECT)
    for heat.dt, share in ((dt, 0.2), (1.0, 0.4)):
        heat.step_to(SOLUTION * share)


def test_history_is_carried_while_the_operator_stays():
    def evaluations(**options):
        heat = Heat(lambda u: NEWTON(0 * u) * 1.5, lag="auto", **DIRECT, **options)
        for step in range(1, 9):
            heat.step_to(SOLUTION * step / 1000)
        return heat.problem.context.evaluations

    assert evaluations() < evaluations(reuse=0)


def test_an_operator_that_someone_else_has_changed_is_rebuilt():
    heat = Heat(lag="auto", **DIRECT)
    heat.step_to(SOLUTION / 100)
    heat.step_to(SOLUTION / 50)
    assert heat.problem.context.operators == 0
    heat.problem.snes.getJacobian()[0].zeroEntries()
    heat.step_to(SOLUTION / 30)
    assert "operator built" in heat.problem.context.history[0].event


def test_time_steps_at_a_steady_state_cost_little():
    heat = Heat(lag="auto", **DIRECT)
    heat.step_to(SOLUTION / 3)
    before = heat.problem.operator_calls
    for _ in range(10):
        heat.step_to(SOLUTION / 3)
    assert heat.problem.snes.its <= 2 and heat.problem.operator_calls <= before + 2


@pytest.mark.parametrize("linear", ["direct", "kept preconditioner"])
@pytest.mark.parametrize("option", ["lag", "operator"])
@pytest.mark.parametrize("fault", ["raises", "is zero"])
def test_an_operator_that_can_be_built_only_once(fault, option, linear):
    def operator(u):
        if u.any() and fault == "raises":
            raise ValueError
        return NEWTON(u) * (not u.any())

    options = {f"snes_aa_{option}": "auto", "domain_errors": "ValueError"} | LINEAR[linear]
    problem = Problem(None, np.zeros(N), F=STEADY, operator=operator, snes_max_it=200, **options)
    blamed = Reason.DIVERGED_JACOBIAN_DOMAIN if fault == "raises" else Reason.DIVERGED_LINEAR_SOLVE
    assert problem.solve().reason == (Reason.DIVERGED_LINE_SEARCH if option == "lag" else blamed)


@pytest.mark.parametrize("start", [3.0, 50.0, -1e4])
def test_a_step_that_overshoots_is_shortened(start):
    problem = Problem(
        None,
        [start] * 3,
        F=lambda x: np.arctan(x.real - 1),
        operator=lambda x: np.diag(1 / (1 + (x.real - 1) ** 2)),
        snes_aa_operator="auto",
        **DIRECT,
    ).solve()
    assert problem.reason > 0 and "shortened" in problem.events
    np.testing.assert_allclose(problem.solution, 1, rtol=1e-6)


@pytest.mark.parametrize("option", ["lag", "operator"])
def test_no_solution_is_no_success(option):
    options = {f"snes_aa_{option}": "auto", "snes_max_it": 120, **DIRECT}
    problem = Problem(
        None, [3.0, 2, 1], F=lambda x: x**2 + 1, operator=lambda x: np.diag(2 * x), **options
    )
    assert problem.solve().reason < 0


@pytest.mark.parametrize("option", ["lag", "operator"])
def test_a_noisy_function_ends_at_its_floor(option):
    random = np.random.default_rng(0)
    problem = Problem(
        None,
        np.zeros(N),
        F=lambda u: STEADY(u) + 1e-6 * random.standard_normal(N),
        operator=NEWTON,
        **{f"snes_aa_{option}": "auto"} | DIRECT,
    ).solve()
    assert problem.reason < 0 and "floor" in problem.context.message and problem.snes.its < 60
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-4)


@pytest.mark.parametrize(("rtol", "succeeds"), [(1e-5, True), (1e-10, False)])
def test_newton_itself_finds_the_floor_of_a_function_in_single_precision(rtol, succeeds):
    """No step of any length reduces ‖F‖, which is no reason to try other methods."""
    options = {"snes_aa_operator": "auto", "snes_rtol": rtol, "diagnose": "off"} | DIRECT
    problem = Problem(
        None, SOLUTION, F=lambda u: STEADY(u.real.astype(np.float32)), operator=NEWTON, **options
    ).solve()
    assert (problem.reason > 0) == succeeds and "floor" in problem.context.message
    assert "now " not in problem.events


@pytest.mark.parametrize("option", ["lag", "operator"])
def test_bounds(option):
    options = {f"snes_aa_{option}": "auto"} | DIRECT
    problem = Problem(None, np.zeros(N), F=STEADY, operator=NEWTON, **options)
    problem.snes.setVariableBounds(vector(np.zeros(N)), vector(np.full(N, 3.0)))
    x = problem.solve().solution
    assert problem.reason > 0 and np.max(np.real(problem.visited)) == 3
    np.testing.assert_allclose(np.maximum(STEADY(x), x - 3), 0, atol=1e-6)


@pytest.mark.parametrize("operator", [NEWTON, PICARD], ids=["newton", "picard"])
@pytest.mark.parametrize("stop", [1, 4, 8])
def test_a_restart(folder, operator, stop):
    def solve(**options):
        options |= DIRECT | {"snes_aa_operator": "auto"}
        return Problem(None, np.zeros(N), F=STEADY, operator=operator, **options).solve()

    solve(checkpoint=folder / "state", snes_max_it=stop)
    resumed = solve(restart=folder / "state")
    assert resumed.reason > 0 and resumed.snes.its > stop
    np.testing.assert_allclose(resumed.solution, SOLUTION, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": "auto", "map": "function"}, "lag auto needs the ksp map"),
        ({"snes_aa_operator": "auto", "lag": "off"}, "lag cannot be off"),
        ({"snes_aa_operator": "picard", "operator": np.diag}, "needs a Firedrake problem"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with raises(snes_aa.SetupError, message):
        Problem(np.cos, np.ones(3), **options).solve()


def test_an_easy_step_of_a_sequence_pays_for_no_probe():
    """Each F but the first is at the end of a step, and each step has one linear solve."""
    heat = Heat(**DIRECT, snes_aa_operator="auto", check_stability="never")
    for step in range(40, 48):
        heat.step_to(SOLUTION * step / 200)
    snes = heat.problem.snes
    assert len(heat.problem.visited) == snes.its + 1 == snes.getLinearSolveIterations() + 1


def test_a_long_first_step_that_fails_is_taken_again_with_a_new_operator():
    heat = Heat(**DIRECT, snes_aa_operator="auto", reuse=0)
    for heat.dt, share in ((1e-6, 0.1), (1e-6, 0.11), (3e-6, 0.2)):
        heat.step_to(SOLUTION * share)
    assert "step rejected; operator built: the last solve's does not fit" in heat.problem.events


def test_a_solve_that_hides_inner_iterations_is_not_lagged():
    F, _, newton, solution = diffusion(60, 30.0)
    hidden = {"ksp_type": "preonly", "pc_type": "ksp", "ksp_ksp_type": "gmres"}
    hidden |= {"ksp_ksp_rtol": 1e-10, "ksp_ksp_gmres_restart": 60, "ksp_pc_type": "jacobi"}
    solves = []
    for options in ({"snes_aa_operator": "auto"}, {"snes_type": "newtonls"}):
        problem = Problem(None, 0.5 * solution, F=F, operator=newton, **hidden | options).solve()
        solves.append(problem.solve().snes.getLinearSolveIterations())
        np.testing.assert_allclose(problem.solution, solution, rtol=1e-6)
    assert solves[0] <= solves[1] + 1


@pytest.mark.parametrize("units", [1e-30, 1.0, 1e30])
def test_factors_in_single_precision_give_the_full_accuracy(units):
    """F is beyond the range of single precision, where the Jacobian is not."""
    if PETSc.Sys.getVersion() < (3, 25) or not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("it needs MUMPS's single libraries")
    single = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    single |= {"pc_precision": "single", "snes_rtol": 1e-13, "snes_atol": 0}
    scale = units**1.5
    problem = Problem(
        None,
        np.zeros(N),
        F=lambda u: scale * STEADY(u / scale),
        operator=lambda u: NEWTON(u / scale),
        **single,
    )
    assert problem.solve().reason > 0
    np.testing.assert_allclose(problem.solution, scale * SOLUTION, rtol=1e-11)
