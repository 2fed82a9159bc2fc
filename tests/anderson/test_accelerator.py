"""The two verbs, against the literal algorithm, with no host at all."""

import json

import literal
import numpy as np
import pytest
from maps import smooth_map

from snes_aa.core.inner_product import InnerProduct
from snes_aa.core.solve import Solve
from snes_aa.core.space import Space
from snes_aa.methods.anderson.accelerator import Accelerator
from snes_aa.options.parsing import resolve

N = 40


def started(**options):
    accelerator = Accelerator(InnerProduct(Space(N)), resolve(options))
    solve = Solve(accelerator.settings, accelerator.product, accelerator.fields, np.zeros(N))
    accelerator.start(solve)
    accelerator.iterates = solve.iterates
    return accelerator


def norms(accelerator, g, count):
    found = []
    for _ in range(count):
        point = accelerator.ask()
        point.w[:] = g(point.x) - point.x
        found.append(accelerator.tell().point.norm)
    return found


@pytest.mark.parametrize("sine", [0.0, 0.8])
@pytest.mark.parametrize("depth", [0, 1, 7])
def test_the_papers_algorithm(depth, sine):
    g, accelerator = smooth_map(), started(preset="plain", depth=depth, safeguard=sine, beta=0.6)
    expected = literal.anderson(g, np.zeros(N), 30, lambda _: depth, beta=0.6, sine=sine)
    np.testing.assert_allclose(norms(accelerator, g, 31), expected[0], rtol=1e-7)
    np.testing.assert_allclose(accelerator.iterates.current.x, expected[3], rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"damping": "adaptive", "depth": 4}])
def test_its_state_is_all_that_another_needs_to_go_on(options):
    g, first, second = smooth_map(), started(**options), started(**options)
    norms(first, g, 12)
    second.restore(json.loads(json.dumps(first.state())))
    for theirs, ours in zip(first.arrays(), second.arrays(), strict=True):
        ours[...] = theirs
    second.resume()
    assert norms(second, g, 12) == norms(first, g, 12)


def test_a_suggestion_is_taken_up_only_if_it_is_the_best():
    g, accelerator = smooth_map(), started()
    norms(accelerator, g, 5)
    here, solution = (
        accelerator.iterates.current.x.copy(),
        literal.anderson(g, np.zeros(N), 60, lambda _: 9)[3],
    )
    for suggestion, expected in ((here + 100, here), (solution, solution)):
        point = accelerator.ask(suggestion)
        point.w[:] = g(point.x) - point.x
        np.testing.assert_array_equal(accelerator.tell().point.x, expected)
