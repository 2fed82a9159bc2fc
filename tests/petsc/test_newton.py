"""The hand-over to Newton's method."""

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
