"""The hand-over to Newton's method."""

from itertools import groupby

import numpy as np
import pytest
from helpers import Problem, Reason, fill_matrix, matrix, whole
from maps import diffusion

import snes_aa

pytestmark = pytest.mark.parallel

F, PICARD, NEWTON, SOLUTION = diffusion()
OPTIONS = {"preset": "plain", "depth": 1, "snes_rtol": 1e-10, "newton_tol": 0.1}


def picard(jacobian=None, **options):
    problem = Problem(None, np.zeros(12), F=F, operator=PICARD, **OPTIONS | options)
    problem.set(aa_newton_pc_type="jacobi", aa_newton_ksp_rtol=1e-9)
    if jacobian:
        pair = (lambda _, x, J, P: fill_matrix(P, jacobian(whole(x))), matrix(np.eye(12)))
        snes_aa.configure(problem.snes, newton_jacobian=pair)
    return problem


@pytest.mark.parametrize("jacobian", [None, NEWTON], ids=["differences", "given"])
def test_one_solve_one_count_one_history(jacobian):
    problem, seen = picard(jacobian), []
    problem.snes.setMonitor(lambda _, k, norm: seen.append(k))
    for _ in range(2):
        seen.clear()
        assert problem.solve().reason > 0
        np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-10)
        phases = problem.column("phase")
        switch = phases.index("newton")
        assert problem.norms[switch - 1] < 0.1 <= problem.norms[: switch - 1].min()
        assert phases[switch:] == ["newton"] * len(phases[switch:])
        assert len(phases[switch:]) <= 4
        assert seen == problem.column("iteration") == list(range(problem.snes.its + 1))
    assert problem.snes.its < picard(newton_tol=0).solve().snes.its


def test_with_the_function_map_and_no_jacobian():
    def g(x):
        return x - F(x) / 10

    problem = Problem(g, np.ones(12), **OPTIONS | {"newton_tol": 0.03}).solve()
    assert problem.reason > 0
    assert problem.column("phase")[-1] == "newton"
    assert problem.norms[-1] == pytest.approx(np.linalg.norm(F(problem.solution)) / 10, abs=1e-15)


def test_newton_has_its_own_options(capfd):
    picard(aa_newton_snes_linesearch_type="cp", snes_view=None).solve()
    text = "".join(picard().snes.comm.tompi4py().allgather(capfd.readouterr().out))
    assert "aa_newton_" in text
    assert "type: newtonls" in text
    assert "type: cp" in text


@pytest.mark.parametrize("spoil", [-1.0, np.nan, 1e3, 1e20], ids=["uphill", "nan", "slow", "tiny"])
def test_a_failed_newton_goes_back_to_anderson(spoil):
    def jacobian(u):
        return NEWTON(u) * (spoil if np.linalg.norm(u - SOLUTION) > 1e-3 else 1)

    problem = picard(jacobian).solve()
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-9)
    assert "Newton failed" in problem.events
    assert problem.column("phase")[-1] == "newton"
    # Unless Newton gained something, Anderson goes on as if it had never been tried.
    ours = [record.residual_norm for record in problem.context.history if record.phase != "newton"]
    untried = picard(newton_tol=0).solve().norms[: len(ours)]
    assert np.allclose(ours, untried, rtol=1e-8, atol=0) == (spoil != 1e3)


def test_what_newton_gained_before_it_failed_is_kept():
    problem = picard(NEWTON, aa_newton_snes_max_it=2, snes_rtol=1e-13).solve()
    failure = next(record for record in problem.context.history if "failed" in record.event)
    assert failure.residual_norm < 1e-4 * problem.norms[failure.iteration - 3]
    assert problem.reason > 0


def test_the_iteration_limit_spans_both_phases():
    limit = picard().solve().column("phase").index("newton")
    problem = picard(snes_max_it=limit).solve()
    assert (problem.reason, problem.snes.its) == (Reason.DIVERGED_MAX_IT, limit)


def test_the_counts_include_newtons():
    built = []
    problem = picard(lambda u: built.append(u) or NEWTON(u)).solve()
    assert problem.context.operators == problem.operator_calls + len(built) > problem.operator_calls
    assert problem.snes.getFunctionEvaluations() == len(problem.visited)


def cubic(x):
    return x**3 - 2 * x + 2


def trapped(kind, **options):
    """From 2, Newton's line search ends in the dip of ‖F‖ at 0.82, and plain steps crawl."""
    options = {"depth": 0, "newton_tol": 1e3, "snes_max_it": 150, "snes_atol": 1e-12} | options
    start = np.full(3, 2.0)
    problem = Problem(None, start, F=cubic, operator=lambda x: 1e4 * np.eye(3), **options)
    problem.set(aa_newton_pc_type="jacobi")
    if kind == "given":
        pair = (
            lambda _, x, J, P: fill_matrix(P, np.diag(3 * whole(x) ** 2 - 2)),
            matrix(np.eye(3)),
        )
        snes_aa.configure(problem.snes, newton_jacobian=pair)
    return problem


@pytest.mark.parametrize("kind", ["differences", "given"])
def test_where_both_stall_a_homotopy_goes_round_the_folds(kind):
    # With differences, the search may stumble out of the dip.
    problem = trapped(kind, aa_newton_snes_max_it=50 if kind == "given" else 3).solve()
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, np.roots([1, 0, -2, 2]).real.min(), rtol=1e-8)
    turns = [(phase, len(list(run))) for phase, run in groupby(problem.column("phase"))]
    assert [phase for phase, _ in turns] == ["start", "newton", "picard", "homotopy", "newton"]
    # The creep is given up soon.
    assert turns[1][1] < 10


@pytest.mark.parametrize("options", [{"newton_fallback": "none"}, {"preset": "plain"}])
def test_the_homotopy_can_be_left_out(options):
    problem = trapped("given", snes_max_it=40, **options).solve()
    assert problem.reason == Reason.DIVERGED_MAX_IT
    assert "homotopy" not in problem.column("phase")


def test_a_homotopy_that_leads_nowhere_is_not_tried_again():
    options = {"depth": 0, "beta": 1e-4, "newton_tol": 1e3, "snes_max_it": 300}
    problem = Problem(lambda x: x - (x**2 + 1), np.full(3, 2.0), **options).solve()
    assert problem.reason < 0
    assert "least ‖F‖ 1.7e+00" in str(problem.context.diagnosis)
    phases = [phase for phase, _ in groupby(problem.column("phase"))]
    assert phases.count("homotopy") == 1
    assert "picard" in phases[phases.index("homotopy") :]


@pytest.mark.parametrize("before", [4, -3])
def test_a_run_that_is_stopped_near_the_homotopy_goes_on(folder, before):
    unbroken = trapped("given").solve()
    limit = unbroken.column("phase").index("homotopy") - before
    trapped("given", checkpoint=folder / "state", snes_max_it=limit).solve()
    resumed = trapped("given", restart=folder / "state").solve()
    assert resumed.reason > 0
    np.testing.assert_allclose(resumed.solution, unbroken.solution, rtol=1e-8)
    if before > 0:
        assert resumed.context.history == unbroken.context.history
