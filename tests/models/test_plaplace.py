import json

import pytest
from helpers import run

from firedrake_models import plaplace, solving


@pytest.mark.parallel
def test_coarse_mesh():
    summary = plaplace.solve(n=32).summary
    assert summary["converged"]
    assert summary["u_max"] == pytest.approx(1.488401952, abs=1e-8)


def test_p_2_is_poissons_equation():
    """Its maximum on the unit square is 0.0736713533 times the load."""
    summary = plaplace.solve(n=32, p=2).summary
    assert summary["iterations"] == 1
    assert summary["u_max"] == pytest.approx(0.0736713533 * 4 * 3.14159265, rel=1e-3)


def test_the_papers_problem_at_full_size(tmp_path):
    options = ("-snes_type", "python", "-snes_aa_depth_policy", "psi")
    run("python", "-m", "firedrake_models", "plaplace", *options, cwd=tmp_path)
    summary = json.loads((tmp_path / "output/plaplace/summary.json").read_text())
    assert summary["dofs"] == 66049
    assert summary["residual_norm"] < 1e-10
    # Rounding moves the count, by half or more. Picard takes 462.
    assert summary["iterations"] < 231
    assert summary["u_max"] == pytest.approx(1.681385147, abs=1e-9)


def test_with_lag_it_stops_near_its_tolerance_though_f_stays_large():
    problem, options = plaplace.problem(32), {"snes_aa_preset": "default", "snes_aa_lag": "auto"}
    summary = solving.run(problem, plaplace.SOLVER_PARAMETERS, options).summary
    assert summary["converged"] and 1e-13 < summary["residual_norm"] < 1e-10
    assert problem.u.dat.data_ro.max() == pytest.approx(1.488401952, abs=1e-8)
