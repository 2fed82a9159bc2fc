"""Picard's iteration where it expands, Picard–Newton, and a form swept field by field."""

import firedrake as fd
import numpy as np
import pytest

from benchmarks.forms import timing
from benchmarks.forms.picard_maps import FLOW_SOLVERS, SPLIT_SOLVERS, heated_cavity, hot_resistor


@pytest.mark.parametrize("solver", ["Picard–Anderson", "Picard–Newton, reuse auto"])
def test_the_heated_cavity_converges_from_rest(solver):
    problem, newtons = heated_cavity(12), heated_cavity(12)
    found = timing.run(problem, FLOW_SOLVERS[solver] | {"snes_max_it": 150})
    assert found.verdict == timing.run(newtons, FLOW_SOLVERS["bt"]).verdict == "right"
    assert found.jacobians <= (150 if "Anderson" in solver else 70)
    np.testing.assert_allclose(*(each.u.dat.data_ro[2] for each in (problem, newtons)), atol=1e-4)


@pytest.mark.parallel
def test_a_sweep_by_fields_gives_newtons_answer_with_few_operators():
    problems = [hot_resistor(400) for _ in range(2)]
    sweep, newton = map(timing.run, problems, map(SPLIT_SOLVERS.get, ("sweep", "Newton, LU")))
    assert sweep.verdict == newton.verdict == "right" and sweep.jacobians < newton.jacobians
    norms = [[fd.norm(field) for field in each.u.subfunctions] for each in problems]
    np.testing.assert_allclose(*norms, rtol=1e-6)
