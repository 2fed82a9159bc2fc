"""A SNES's Jacobian and KSP as the methods' operator, against dense algebra."""

import numpy as np
import pytest
from helpers import IS_COMPLEX, Problem, whole
from maps import diffusion

from snes_aa.core.fields import one_field
from snes_aa.core.point import Point
from snes_aa.core.solve import Solve
from snes_aa.options import Settings
from snes_aa.petsc.evaluation import Evaluator
from snes_aa.petsc.linear.operators import KSPOperator, Source
from snes_aa.petsc.tally import Tally
from snes_aa.petsc.vectors import VecSpace

pytestmark = pytest.mark.parallel

F, _, NEWTON, SOLUTION = diffusion()
SHIFT = np.linspace(0, 3, 12)


@pytest.mark.parametrize(
    "linear",
    [{"ksp_type": "preonly", "pc_type": "redundant"}, {}, {"snes_mf_operator": True}],
    ids=["direct", "iterative", "finite differences"],
)
def test_a_shift_goes_on_the_diagonal_and_comes_off_again(linear):
    problem = Problem(None, SOLUTION / 2, F=F, operator=NEWTON, snes_max_it=0, **linear).solve()
    space, mine = VecSpace(problem.x.duplicate()), slice(*problem.x.getOwnershipRange())
    problem.snes.ksp.rtol = 1e-7
    solve = Solve(Settings(), space.inner_product(None), one_field(space), space.view(problem.x))
    evaluator = Evaluator(Tally(problem.snes), space, solve, is_map=False)
    operator = KSPOperator(Source("given"), evaluator, lambda _: None)
    point = Point(space.view(problem.x).copy(), space.empty())
    assert not evaluator.function(point)
    for shift in (SHIFT, 2 * SHIFT):
        assert not operator.setup(point, shift=space.spread(shift[mine]))
        assert not operator.correction(point).failure
        expected = -np.linalg.solve(NEWTON(SOLUTION / 2) + np.diag(shift), F(SOLUTION / 2))
        np.testing.assert_allclose(point.w[:: 1 + IS_COMPLEX], expected[mine], rtol=1e-4)
    operator.unshift()
    diagonal = whole(problem.snes.getJacobian()[1].getDiagonal())
    np.testing.assert_array_equal(diagonal, NEWTON(SOLUTION / 2).diagonal())
    assert not operator.is_built
