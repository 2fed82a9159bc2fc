"""The solver wherever a SNES can go."""

import literal
import numpy as np
import pytest
from helpers import (
    PLUGIN,
    WORLD,
    Problem,
    Reason,
    fill,
    fill_matrix,
    matrix,
    set_options,
    vector,
    whole,
)
from maps import diffusion, smooth_map
from petsc4py import PETSc

import snes_aa

pytestmark = pytest.mark.parallel

F, PICARD, NEWTON, SOLUTION = diffusion()
ZERO = np.zeros(12)
EXACT_NPC = {"npc_snes_type": "ksponly", "npc_pc_type": "jacobi", "npc_ksp_rtol": 1e-14}


def picard_step(u):
    return u - np.linalg.solve(PICARD(u), F(u))


def picard(**options):
    return Problem(None, ZERO, F=F, operator=PICARD, **options)


def assert_solved(problem):
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, EXACT_NPC, {"snes_npc_side": "left", **EXACT_NPC}],
    ids=["ksp", "right npc", "left npc"],
)
def test_picard_maps_give_the_literal_residuals(options):
    problem = picard(preset="plain", depth=2, **options).solve()
    assert_solved(problem)
    steps = problem.snes.getIterationNumber()
    expected = literal.anderson(picard_step, ZERO, steps, lambda _: 2)[0]
    np.testing.assert_allclose(problem.norms, expected, rtol=1e-6, atol=1e-12)
    assert problem.operator_calls == steps + 1
    np.testing.assert_allclose(
        whole(problem.snes.getFunction()[0]), F(problem.solution), atol=1e-14
    )


def test_the_function_map_ignores_a_jacobian():
    problem = picard(map="function", beta=0.1).solve()
    assert problem.norms[0] == pytest.approx(np.linalg.norm(F(ZERO)))
    assert problem.operator_calls == 0


def test_linear_iterations_are_counted():
    problem, seen = picard(), []
    problem.snes.getKSP().setMonitor(lambda _, k, norm: seen.append(k > 0))
    for _ in range(2):
        seen.clear()
        problem.solve()
        assert problem.snes.getLinearSolveIterations() == sum(seen) > 0
        assert problem.context.linear_iterations == sum(seen)


@pytest.mark.parametrize(
    ("outer", "side"), [("nrichardson", "left"), ("ngmres", "right"), ("newtonls", "right")]
)
def test_as_the_npc_of_another_solver(outer, side):
    inner = {f"npc_{name}": value for name, value in PLUGIN.items()}
    inner |= {"npc_snes_max_it": 3, "npc_pc_type": "jacobi"}
    operator = NEWTON if outer == "newtonls" else PICARD
    problem = Problem(
        None, ZERO, F=F, operator=operator, snes_type=outer, snes_npc_side=side, **inner
    )
    assert_solved(problem.solve())
    assert problem.snes.getIterationNumber() <= 8
    assert problem.snes.getNPC().getPythonContext().evaluations in (3, 4)


def test_as_an_npc_it_takes_one_step_by_default():
    inner = {f"npc_{name}": value for name, value in PLUGIN.items()}
    problem = picard(snes_type="ngmres", npc_pc_type="jacobi", **inner).solve()
    assert_solved(problem)
    assert problem.snes.getNPC().getIterationNumber() == 1


def test_inside_ts():
    def integrate(**options):
        ts, u = PETSc.TS().create(), vector(ZERO)
        ts.setOptionsPrefix(prefix := f"ts{len(options)}_")
        ts.setIFunction(lambda _, t, u, du, f: fill(f, whole(du) + F(whole(u))), u.duplicate())
        ts.setIJacobian(
            lambda _, t, u, du, shift, J, P: fill_matrix(P, shift * np.eye(12) + PICARD(whole(u))),
            matrix(np.eye(12)),
        )
        set_options(prefix, ts_type="beuler", ts_max_steps=10, pc_type="jacobi", **options)
        ts.setTimeStep(2.0)
        ts.setFromOptions()
        ts.solve(u)
        return whole(u), ts.getSNESIterations()

    ours, our_iterations = integrate(**PLUGIN)
    theirs, their_iterations = integrate()
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert 0 < our_iterations < their_iterations


@pytest.mark.parametrize("operator", ["given", "auto"])
def test_grid_sequence_on_a_dmda(operator):
    """−u″ = 2 exp(u), with Picard's operator."""

    def function(snes, x, f):
        u = whole(x)
        residual = u.copy()
        residual[1:-1] = -np.diff(u, 2) - 2 * np.exp(u[1:-1]) / (len(u) - 1) ** 2
        fill(f, residual)

    def jacobian(snes, x, J, P):
        first, end = P.getOwnershipRange()
        for row in range(first, end):
            if row in (0, x.size - 1):
                P[row, row] = 1
            else:
                P[row, row - 1 : row + 2] = [-1, 2, -1]
        P.assemble()

    snes = PETSc.SNES().create()
    snes.setDM(PETSc.DMDA().create([9], stencil_width=1))
    snes.setFunction(function, None)
    snes.setJacobian(jacobian)
    set_options(**PLUGIN, snes_grid_sequence=2, snes_aa_reuse=1, ksp_rtol=1e-10)
    set_options(snes_aa_operator=operator)
    snes.setFromOptions()
    snes.solve(None, snes.getDM().createGlobalVec())
    assert snes.getConvergedReason() > 0
    assert snes.getSolution().size == 33
    assert whole(snes.getSolution()).max() == pytest.approx(0.32895, abs=2e-4)


def test_with_a_nullspace():
    difference = np.diff(np.eye(12), axis=0)
    load = np.cos(np.linspace(0, np.pi, 12))

    def operator(u):
        return difference.T @ ((1 + (difference @ u) ** 2)[:, None] * difference)

    problem = Problem(None, ZERO, F=lambda u: operator(u) @ u - load, operator=operator)
    problem.snes.getJacobian()[0].setNullSpace(PETSc.NullSpace().create(constant=True))
    u = problem.set(ksp_rtol=1e-10).solve().solution
    assert problem.reason > 0
    np.testing.assert_allclose(operator(u) @ u, load, atol=1e-6)
    assert abs(u.mean()) < 1e-10


@pytest.mark.parametrize("option", ["snes_mf", "snes_mf_operator"])
def test_matrix_free(option):
    operator = PICARD if option == "snes_mf_operator" else None
    problem = Problem(None, np.ones(12), F=F, operator=operator, ksp_rtol=1e-6, **{option: True})
    assert_solved(problem.solve())
    assert problem.snes.getIterationNumber() < 12


def test_lagged_jacobian():
    problem = picard(snes_lag_jacobian=3).solve()
    assert_solved(problem)
    assert problem.operator_calls == (problem.snes.getIterationNumber() + 2) // 3


def test_lagged_preconditioner():
    class Counting:
        set_ups = 0

        def setUp(self, pc):
            self.set_ups += 1

        def apply(self, pc, x, y):
            x.copy(y)

    problem = picard(snes_lag_preconditioner=3, pc_type="python")
    problem.snes.getKSP().getPC().setPythonContext(counting := Counting())
    assert_solved(problem.solve())
    assert counting.set_ups == (problem.snes.getIterationNumber() + 2) // 3


def test_right_hand_side():
    for options in ({}, EXACT_NPC):
        problem = Problem(None, ZERO, F=lambda u: F(u) - F(ZERO), operator=PICARD, **options)
        assert_solved(problem.solve(rhs=vector(-F(ZERO))))


def test_update_hook_and_monitors():
    problem, updates, seen = picard(), [], []
    problem.snes.setUpdate(lambda _, k: updates.append(k))
    problem.snes.setMonitor(lambda snes, k, norm: seen.append((k, norm, whole(snes.getSolution()))))
    problem.snes.setConvergenceHistory()
    steps = problem.solve().snes.getIterationNumber()
    assert updates == list(range(steps))
    assert [k for k, _, _ in seen] == list(range(steps + 1))
    *measured, estimated = (norm / np.linalg.norm(picard_step(x) - x) for _, norm, x in seen)
    np.testing.assert_allclose(measured, 1, rtol=1e-4)
    assert problem.events.endswith("norm estimated from F")
    assert 0.1 < estimated < 10
    np.testing.assert_array_equal(problem.snes.getConvergenceHistory()[0], problem.norms)


def test_an_update_hook_may_move_the_iterate():
    problem = picard()
    problem.snes.setUpdate(lambda snes, k: k == 2 and fill(snes.getSolution(), SOLUTION))
    assert_solved(problem.solve())
    assert problem.snes.getIterationNumber() == 2


def test_user_convergence_test():
    problem, seen = picard(preset="plain"), []

    def test(snes, k, norms):
        seen.append(norms)
        return Reason.CONVERGED_ITS if k == 3 else 0

    problem.snes.setConvergenceTest(test)
    assert problem.solve().reason == Reason.CONVERGED_ITS
    *_, before, last = problem.visited
    expected = (np.linalg.norm(last), np.linalg.norm(last - before), problem.norms[3])
    np.testing.assert_allclose(seen[3], expected)


@pytest.mark.parametrize(("schedule", "evaluations"), [("none", 3), ("finalonly", 4)])
def test_norm_schedules(schedule, evaluations):
    problem = picard(preset="plain", snes_norm_schedule=schedule, snes_max_it=3, snes_rtol=0.99)
    assert problem.solve().reason == Reason.CONVERGED_ITS
    assert (len(problem.visited), problem.snes.getIterationNumber()) == (evaluations, 3)
    expected = literal.anderson(picard_step, ZERO, 3, lambda _: 8)[3]
    np.testing.assert_allclose(problem.solution, expected)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, Reason.CONVERGED_FNORM_RELATIVE),
        ({"snes_atol": 1e-3}, Reason.CONVERGED_FNORM_ABS),
        ({"snes_stol": 1e-3, "depth": 0}, Reason.CONVERGED_SNORM_RELATIVE),
        ({"snes_max_it": 3}, Reason.DIVERGED_MAX_IT),
        ({"snes_max_it": 0}, Reason.DIVERGED_MAX_IT),
        ({"snes_max_funcs": 3}, Reason.DIVERGED_FUNCTION_COUNT),
    ],
)
def test_tolerances(options, reason):
    assert picard(**options).solve().reason == reason


def test_the_iteration_limit_suits_a_slow_iteration_unless_the_user_sets_it():
    assert Problem(smooth_map(), np.zeros(40), depth=0).solve().reason > 0
    problem = Problem(smooth_map(), np.zeros(40), depth=0, snes_max_it=50).set().solve()
    assert problem.snes.getIterationNumber() == 50


@pytest.mark.parametrize("options", [{}, EXACT_NPC], ids=["ksp", "npc"])
def test_monitors_can_see_the_norm_of_f(options):
    problem = picard(norm="function", **options).solve()
    assert problem.norms[-1] == pytest.approx(np.linalg.norm(F(problem.solution)))
    assert problem.norms[0] == pytest.approx(np.linalg.norm(F(ZERO)))


def test_nested_vectors():
    rates = np.linspace(0.1, 0.9, 6)

    def function(_, x, f):
        for part, out, load in zip(x.getNestSubVecs(), f.getNestSubVecs(), (1, 1e8), strict=True):
            fill(out, (1 - rates) * whole(part) - load)

    x = PETSc.Vec().createNest([vector(np.zeros(6)), vector(np.zeros(6))])
    snes = PETSc.SNES().create()
    snes.setFunction(function, x.duplicate())
    set_options(**PLUGIN, snes_aa_field_weights=True)
    snes.setFromOptions()
    snes.solve(None, x)
    for part, load in zip(x.getNestSubVecs(), (1, 1e8), strict=True):
        np.testing.assert_allclose(whole(part), load / (1 - rates), rtol=1e-6)


def test_each_sub_communicator_solves_its_own_problem():
    half = WORLD.rank % 2
    g = smooth_map(seed=half, strength=0.5 + 0.4 * half)
    problem = Problem(g, np.zeros(40), comm=WORLD.Split(half), monitor=None).solve()
    np.testing.assert_allclose(g(problem.solution), problem.solution, atol=1e-7)


def test_two_instances_at_once():
    """One runs inside the other's function."""
    g = smooth_map(6, strength=0.5)
    inner = Problem(None, np.zeros(6), F=lambda y: y - g(y) - shift, depth=2, snes_rtol=1e-13)

    def outer_map(x):
        shift[:] = np.cos(x) / 4
        return inner.solve().solution

    shift = np.zeros(6)
    outer = Problem(outer_map, np.zeros(6), depth=4).solve()
    x = outer.solution
    np.testing.assert_allclose(x, g(x) + np.cos(x) / 4, atol=1e-7)
    assert (max(inner.column("depth")), outer.context.settings.depth) == (2, 4)


@pytest.mark.parametrize("beta", [1.0, 0.3])
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_a_seminorm_returns_the_field_that_it_ignores(start, beta):
    """As with a pressure, g's second field follows from the first. That one may start solved."""

    def g(x):
        return np.column_stack([x[::2] / 2 + 1, 100 * x[::2] ** 2]).ravel()

    x = PETSc.Vec().createMPI(6, bsize=2)
    problem = Problem(g, np.tile([start, -5.0], 3), x=x, fields="0", beta=beta).solve()
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, [2, 400] * 3, rtol=1e-7)


def test_a_shell_matrix_as_the_inner_product():
    class Doubling:
        def mult(self, mat, x, y):
            y.setArray(4 * x.array_r)

    shell = PETSc.Mat().createPython((40, 40), Doubling())
    shell.setUp()
    problem = Problem(smooth_map(), np.zeros(40))
    euclidean = problem.solve().norms
    snes_aa.configure(problem.snes, inner_product=shell)
    np.testing.assert_allclose(problem.solve().norms, 2 * euclidean, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("options", [{"preset": "plain", "safeguard": 0.8}, {}])
@pytest.mark.parametrize("depth", [2, 10, 35])
def test_at_most_two_reductions_a_step_at_any_depth(depth, options):
    problem, counts = Problem(smooth_map(), np.zeros(40), depth=depth, **options), []
    problem.snes.setMonitor(lambda *_: counts.append(problem.context._work.space.reductions))
    problem.solve()
    assert len(counts) > 30
    # Taking the penalty up again after a suspension makes one more.
    assert set(np.diff(counts)) <= {1, 2, 3} and np.mean(np.diff(counts) == 3) <= 0.1 * (
        not options
    )
    assert 0 <= problem.context.reductions - counts[-1] <= (not options)


def test_keeping_x_positive_takes_one_more_reduction():
    rates, counts = np.linspace(0.1, 0.99, 60), []
    problem = Problem(lambda x: rates * x + 1, np.zeros(60))
    problem.snes.setMonitor(lambda *_: counts.append(problem.context._work.space.reductions))
    assert problem.solve().snes.its > 20
    assert max(np.diff(counts)) <= 4 and np.mean(np.diff(counts) == 4) < 0.1
