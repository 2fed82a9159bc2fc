"""Inputs of the kinds that mislead other accelerators, through the SNES type at its defaults."""

import math

import numpy as np
import pytest
from helpers import Problem
from scipy.optimize import nnls

from benchmarks.maps import positive, published, several


@pytest.mark.parametrize(
    ("problem", "maximum", "most_evaluations"),
    [
        (several.magnet(3, 0.1), 0.9949, 15),
        (several.magnet(1.5, 0.3), 0.8586, 15),
        (several.gap_equation(0.005), 0.06852, 25),
        (several.allen_cahn(0.01), 1.0, 40),
        (several.logistic_growth(0.1), None, 25),
        (positive.endogenous_grid(5), 1.7446, 120),
        (published.hasselblad(0.3, 2.5), 2.6634, 27),
        ((lambda x: np.array([math.sqrt(2 * x[0])]), np.array([0.02])), 2, 15),
    ],
    ids=["repelling", "mirror", "gap", "Allen-Cahn", "logistic", "dead end", "EM", "raises"],
)
def test_the_right_answer(problem, maximum, most_evaluations):
    g, x = problem
    solved = Problem(g, x).solve()
    for _ in range(6000):
        x = g(x)
    assert solved.reason > 0 and solved.context.evaluations <= most_evaluations
    np.testing.assert_allclose(solved.solution, x, rtol=1e-5)
    assert solved.solution.max() == pytest.approx(maximum or x.max(), rel=1e-4)


@pytest.mark.parametrize("seed", range(50, 60))
def test_a_multiplicative_update(seed):
    solved = Problem(*positive.multiplicative_update(seed)).solve()
    np.testing.assert_allclose(
        solved.solution, nnls(*positive.least_squares_data(seed))[0], atol=1e-5
    )
