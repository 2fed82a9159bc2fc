"""History carried from one solve to the next."""

import numpy as np
import pytest
from helpers import Problem, vector

import snes_aa

pytestmark = pytest.mark.parallel

RATES = np.linspace(0.1, 0.98, 15)


def sequence(**options):
    """A linear map whose rates and load the test can change between solves."""
    rates, load = RATES.copy(), np.ones(15)
    return Problem(lambda x: rates * x + load, np.zeros(15), **options), rates, load


def evaluations(problem, rates, load):
    assert problem.solve().reason > 0
    np.testing.assert_allclose(problem.solution, load / (1 - rates), rtol=1e-5)
    return problem.context.evaluations


def test_reuse_saves_evaluations_when_only_the_load_changes():
    counts = {}
    for reuse in (0, 5):
        problem, rates, load = sequence(reuse=reuse)
        counts[reuse] = []
        for step in range(5):
            load[:] = 1 + np.sin(step * np.arange(15)) / 2
            counts[reuse].append(evaluations(problem, rates, load))
    assert counts[5][0] == counts[0][0]
    assert sum(counts[5][1:]) < sum(counts[0][1:]) / 2


def test_only_so_many_solves_are_remembered():
    problem, _, _ = sequence(reuse=1, preset="plain", depth=50, snes_rtol=1e-2)
    first = problem.solve().snes.getIterationNumber()
    problem.snes.setTolerances(rtol=1e-4)
    second = problem.solve().snes.getIterationNumber()
    assert problem.column("depth")[1] == first - 1
    assert problem.solve().column("depth")[1] == second - 1


@pytest.mark.parametrize("preset", ["plain", "default"])
def test_history_of_another_problem_is_dropped(preset):
    problem, rates, load = sequence(reuse=3, preset=preset, depth=30)
    evaluations(problem, rates, load)
    rates[:] = -RATES[::-1]
    count = evaluations(problem, rates, load)
    assert "carried history dropped" in problem.events
    fresh, fresh_rates, _ = sequence(preset=preset, depth=30)
    fresh_rates[:] = rates
    assert count <= evaluations(fresh, rates, load) + 3


def test_history_is_dropped_when_the_inner_product_changes_or_a_solve_fails():
    problem, _, _ = sequence(reuse=3)
    snes_aa.configure(problem.snes, inner_product=(weights := vector(np.ones(15))))
    assert problem.solve().solve().column("depth")[1] > 0
    weights.scale(2)
    assert problem.solve().column("depth")[1] == 0
    problem.snes.setTolerances(rtol=0, atol=0, stol=0, max_it=1)
    assert problem.solve().reason < 0
    assert problem.solve().column("depth")[1] == 0
