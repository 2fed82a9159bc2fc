"""Differences of F, against exact Jacobians, in any units."""

import numpy as np
import pytest
from maps import diffusion

from snes_aa.checks.differences import Differences
from snes_aa.core.bounds import Box
from snes_aa.core.fields import Fields
from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.scale import row_sizes
from snes_aa.core.solve import Solve
from snes_aa.core.space import Space
from snes_aa.options import Settings

N = 12
F, PICARD, NEWTON, SOLUTION = diffusion(N, 300.0)
FIELDS = Fields(["one", "other"], np.arange(N) // 6)


class InUnits:
    """Each field has its own unit, and so have its rows."""

    def __init__(self, seed, box=None):
        self.random, self.visited = np.random.default_rng(seed), []
        self.units, self.rows = (10 ** self.random.uniform(-9, 9, 2)[FIELDS.labels] for _ in "xF")
        self.x, self.vector = self.units * SOLUTION, self.units * self.random.standard_normal(N)
        solve = Solve(Settings(), InnerProduct(Space(N)), FIELDS, self.x, box and box(self.x))
        self.differences = Differences(solve, self.function)

    def function(self, x):
        self.visited.append(x)
        return self.rows * F(x / self.units)

    def apply(self, matrix):
        return lambda vector: self.rows * (matrix @ (vector / self.units))


@pytest.mark.parametrize("seed", range(10))
def test_the_derivative_is_the_jacobians(seed):
    case = InUnits(seed)
    x, vector = case.x.copy(), case.vector.copy()
    found = case.differences.derivative(x, vector) / case.rows
    np.testing.assert_allclose(found, NEWTON(SOLUTION) @ (vector / case.units), rtol=1e-6)
    assert (x == case.x).all() and (vector == case.vector).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_misfit_is_in_the_field_whose_rows_are_wrong(seed):
    case, wrong = InUnits(seed), np.where(FIELDS.labels == 1, 0.98, 1)[:, None]

    def misfit(matrix):
        return case.differences.misfit(case.apply(matrix), case.x, case.vector)

    assert not misfit(NEWTON(SOLUTION)).any()
    np.testing.assert_allclose(misfit(wrong * NEWTON(SOLUTION)), [0, 0.02], rtol=1e-4)
    assert not case.differences.is_jacobian(case.apply(PICARD(SOLUTION)), case.x, case.x)


def test_f_is_never_asked_for_outside_the_bounds():
    case = InUnits(0, lambda x: Box(np.zeros(N), np.where(np.arange(N) % 2, x, np.inf)))
    assert not case.differences.misfit(case.apply(NEWTON(SOLUTION)), case.x, case.vector).any()
    nudged = case.differences.nudged(case.x, 1e-3)
    assert (nudged != case.x).all() and len(case.visited) == 2
    assert all((x[1::2] <= case.x[1::2]).all() for x in (nudged, *case.visited))


def test_no_row_of_a_stencil_looks_empty():
    def stencil(u):
        return 2 * u - np.roll(u, 1) - np.roll(u, -1)

    sizes = row_sizes(Space(1000), stencil) / 6**0.5
    assert sizes.min() > 0.05 and 1 < np.median(sizes) < 2
