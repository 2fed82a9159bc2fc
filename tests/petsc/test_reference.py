"""The user's own iteration as a row of the ladder, beside PETSc's."""

import numpy as np
import pytest
from helpers import (
    AUTO,
    PLUGIN,
    WORLD,
    Problem,
    Reason,
    call_c,
    raises,
    set_options,
    vector,
    viewed,
    warns_once,
)
from maps import diffusion
from petsc4py import PETSc

pytestmark = pytest.mark.parallel

F, PICARD, NEWTON, SOLUTION = diffusion()
FAR = np.linspace(-3, 4, 12)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
MODES = pytest.mark.parametrize("options", [{}, AUTO], ids=["alone", "auto"])


def run(options, start=FAR, lower=None, residual=F, operator=NEWTON):
    """The problem, and what its monitor saw."""
    problem, seen = Problem(None, start, F=residual, operator=operator, **options), []
    problem.snes.setMonitor(lambda _, k, norm: seen.append((k, norm)))
    if lower is not None:
        problem.snes.setVariableBounds(vector(lower), vector(np.full(len(lower), 1e9)))
    return problem.solve(), seen


def assert_same(ours, theirs):
    (one, seen), (other, expected) = ours, theirs
    assert (one.reason, one.snes.its) == (other.reason, other.snes.its)
    np.testing.assert_allclose(seen, expected, rtol=1e-5, atol=1e-9 * expected[0][1])
    np.testing.assert_allclose(one.solution, other.solution, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("lower", [None, 0.8 * SOLUTION[::-1] + 0.2], ids=["free", "bounds"])
@pytest.mark.parametrize(
    "own",
    [
        {},
        *({"snes_linesearch_type": name} for name in ("basic", "cp", "nleqerr")),
        {"snes_linesearch_type": "basic", "snes_linesearch_damping": 0.7, "snes_rtol": 1e-4},
        {"snes_ksp_ew": True, "snes_rtol": 1e-12},
        {"snes_lag_jacobian": 2},
    ],
    ids=str,
)
def test_it_is_petscs_own_step_for_step(own, lower):
    if lower is not None and own.get("snes_linesearch_type") == "nleqerr":
        pytest.skip("PETSc refuses it with bounds")
    theirs = {"snes_type": "newtonls" if lower is None else "vinewtonrsls"}
    ours = AUTO | {"ladder": "newtonls", "stopping": "residual", "check_stability": "never"}
    assert_same(run(own | ours | {"diagnose": "off"}, lower=lower), run(own | theirs, lower=lower))


@pytest.mark.parametrize("side", ["left", "right"])
def test_with_an_npc_it_is_newtons_method_with_that_npc(side):
    own = {"npc_snes_type": "newtonls", "npc_snes_max_it": 1, "snes_npc_side": side}
    own |= {f"npc_{name}": value for name, value in DIRECT.items()} | {"ksp_rtol": 1e-6}
    own |= {"pc_type": "none", "npc_snes_linesearch_type": "basic", "snes_rtol": 1e-2}
    start = SOLUTION * 1.3
    assert_same(run(own | AUTO, start), run(own | {"snes_type": "newtonls"}, start))


@MODES
@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"snes_max_it": 3}, "the limits are tight"),
        ({"snes_convergence_test": "skip", "snes_max_it": 6}, "convergence is not tested"),
        ({"snes_norm_schedule": "none", "snes_max_it": 6}, "convergence is not tested"),
        ({"snes_lag_jacobian": 3}, "PETSc's own lag is set"),
    ],
)
def test_it_comes_first_where_a_script_depends_on_newtons_steps(own, words, options):
    ours = run(own | options | {"diagnose": "off"}, SOLUTION / 2)[0]
    theirs = run(own | {"snes_type": "newtonls"}, SOLUTION / 2)[0]
    # An old newtonls tests whatever the schedule says.
    reason = Reason.CONVERGED_ITS if "snes_norm_schedule" in own else theirs.reason
    assert (ours.reason, ours.snes.its) == (reason, theirs.snes.its)
    # Alone, the first step shows whose operator it is, and here that step is in vain.
    assert 0 <= ours.operator_calls - theirs.operator_calls <= 2 * (
        not options
    ) and words in viewed(ours)
    np.testing.assert_allclose(ours.solution, theirs.solution, rtol=1e-9)


@MODES
def test_a_skipped_test_gets_newtons_default_limit(options):
    problem = run(options | {"snes_convergence_test": "skip"}, SOLUTION / 2)[0]
    assert (problem.reason, problem.snes.its) == (Reason.CONVERGED_ITS, 50)


def test_after_the_users_limit_it_has_as_many_iterations_again_and_the_count_keeps_to_that():
    """Only full steps get over the hump in time."""
    own = {"snes_linesearch_type": "basic", "snes_max_it": 8} | DIRECT

    def hump(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]) * [1, 1e-3] + [
            0,
            1e-3 * np.sin(1 - x[0]) / 2,
        ]

    def slope(x):
        return np.array([[-20 * x[0], 10], [-1e-3 * (1 + np.cos(1 - x[0]) / 2), 0]])

    def slow(x):
        """The Jacobian is of no use until the guess is seen a second time."""
        starts.append(x[0] == -1.2)
        return slope(x) * (1 if sum(starts) > 1 else 30)

    starts = []
    problem, seen = run(own | AUTO, [-1.2, 1], residual=hump, operator=slow)
    assert problem.reason > 0 and "your own Newton iteration" in problem.events
    assert max(k for k, _ in seen) <= 8 < len(seen)
    np.testing.assert_allclose(problem.solution, 1, rtol=1e-6)


@MODES
def test_an_error_of_f_off_newtons_path_ends_nothing(options):
    on_path = run({"snes_type": "newtonls"} | DIRECT, SOLUTION / 2)[0].visited

    def touchy(u):
        if min(abs(u - each).max() for each in on_path) > 1e-5:
            raise KeyError("unphysical")
        return F(u)

    problem = run(options | DIRECT, SOLUTION / 2, residual=touchy)[0]
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


def test_an_error_of_f_on_newtons_path_comes_through():
    def touchy(u):
        if u.any():
            raise KeyError("mine")
        return F(u)

    with raises(KeyError, "mine"):
        run(AUTO, np.zeros(12), residual=touchy)


@MODES
def test_a_linear_solver_that_stops_at_its_atol_ends_the_solve_as_under_newton(options):
    problem = run(options | {"ksp_atol": 1e-7, "snes_rtol": 1e-14}, SOLUTION / 2)[0]
    assert problem.reason > 0 and problem.operator_calls < 10
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-5)


@MODES
def test_the_limit_on_linear_failures_holds(options):
    own = {"ksp_max_it": 1, "snes_max_linear_solve_fail": 2, "diagnose": "off"}
    problem = run(options | own, SOLUTION / 2)[0]
    assert problem.reason == Reason.DIVERGED_LINEAR_SOLVE and problem.operator_calls <= 6


@MODES
def test_a_jacobians_domain_error_counts_only_if_its_check_is_on(options):
    def flagged(u):
        call_c("SNESSetJacobianDomainError", problem.snes)
        return NEWTON(u)

    problem = Problem(None, SOLUTION / 2, F=F, operator=flagged, **options)
    theirs = problem.set(snes_type="newtonls").solve().reason
    assert (problem.set(**PLUGIN).solve().reason > 0) == (theirs > 0)


def test_a_point_that_passes_petscs_test_is_returned_with_the_doubt():
    """Noise holds the error above what rtol asks of it, and the limit comes before any floor."""
    rows = np.r_[1e6, np.ones(11)]
    problem = Problem(
        None,
        SOLUTION * np.r_[9, np.full(11, 1.001)],
        F=lambda u: rows * (u - SOLUTION) * (1 + abs(u - SOLUTION) * (rows == 1) * 1e3),
        operator=lambda u: np.diag(rows * (1 + 2e3 * abs(u - SOLUTION) * (rows == 1))),
        **AUTO | DIRECT | {"snes_max_it": 1},
    )
    with warns_once("PETSc's test is met, but x has an estimated relative error"):
        assert problem.solve().reason == Reason.CONVERGED_FNORM_RELATIVE


@MODES
def test_a_point_that_passes_only_because_the_guess_was_huge_is_no_success(options):
    problem = run(
        options | {"diagnose": "off", "snes_max_it": 60},
        [3e4],
        None,
        lambda x: x.real**2 + 1,
        lambda x: np.diag(2 * x),
    )[0]
    assert problem.reason < 0


@pytest.mark.parametrize("kind", ["additiveoptimal", "multiplicative"])
def test_as_a_member_of_a_composite(kind):
    def solve(member):
        problem = Problem(None, SOLUTION / 2, F=F, operator=NEWTON, snes_type="newtonls")
        set_options(problem.prefix + "sub_0_", **member | DIRECT | {"snes_max_it": 1})
        own = {"snes_composite_type": kind, "snes_composite_sneses": "newtonls,nrichardson"}
        set_options(problem.prefix + "sub_1_", snes_max_it=1)
        return problem.set(snes_type="composite", **own).solve()

    ours, theirs = solve(PLUGIN), solve({})
    assert (ours.reason, ours.snes.its) == (theirs.reason, theirs.snes.its) and ours.reason > 0


def test_where_a_grid_allows_colouring_it_follows_a_map_that_has_failed():
    """With no Jacobian F is taken for x − g(x), and this one expands."""
    grid = PETSc.DMDA().create([12], stencil_width=1, comm=WORLD)
    problem = Problem(
        None,
        np.zeros(12),
        F=lambda u: 1e30 * np.expm1(u - 1),
        x=grid.createGlobalVec(),
        snes_type="newtonls",
    )
    function = problem.snes.getFunction()
    problem.snes.setDM(grid)
    problem.snes.setFunction(function[1][0], function[0])
    assert problem.set(**PLUGIN).solve().reason > 0 and "your own" in problem.events
    np.testing.assert_allclose(problem.solution, 1, rtol=1e-6)
    assert problem.solve().reason > 0 and problem.context.operators > 0


def test_steps_that_are_asked_for_beyond_the_floor_are_no_failure():
    own = {"snes_norm_schedule": "none", "snes_max_it": 20, "snes_stol": 0}
    problem = run(own | AUTO, SOLUTION / 2)[0]
    assert problem.reason == Reason.CONVERGED_ITS and problem.snes.its < 20
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-9)


def test_a_ladder_of_newtonls_alone_gives_back_all_that_a_lag_cannot_keep():
    ours, theirs = (
        run(each)[0] for each in (AUTO | {"ladder": "newtonls"}, {"snes_type": "newtonls"})
    )
    for scale in (0.9, 0.5):
        calls = [each.solve(scale * SOLUTION).operator_calls for each in (ours, theirs)]
        assert calls[0] == calls[1] and (ours.solution == theirs.solution).all()
        held = (each.snes.getKSP().getOperators()[0].norm() for each in (ours, theirs))
        assert next(held) == next(held)
