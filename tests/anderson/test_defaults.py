"""The curvature penalty against its dense definition, and what is built on the same secants."""

import literal
import numpy as np
import pytest
from maps import smooth_map

from snes_aa import Stepper, fixed_point
from snes_aa.methods.anderson import curvature


def norms(result):
    return [record.residual_norm for record in result.history]


@pytest.mark.parametrize("beta", [1.0, 0.6])
@pytest.mark.parametrize("depth", [3, 20])
@pytest.mark.parametrize("norm", ["l2", "matrix", "seminorm"])
def test_the_penalised_step(norm, depth, beta):
    g, start, root = smooth_map(), np.full(40, 3.0), np.eye(40)
    options = {"depth": depth, "beta": beta, "recovery": False, "safeguard": 0, "max_it": 14}
    if norm != "l2":
        root = np.random.default_rng(1).standard_normal((40 if norm == "matrix" else 30, 40))
        options["inner_product"] = root.T @ root
    expected = literal.penalised(g, start, 14, depth, curvature.WEIGHT, beta, root)
    np.testing.assert_allclose(norms(fixed_point(g, start, **options)), expected, rtol=1e-5)
    unpenalised = fixed_point(g, start, depth_policy="constant", **options)
    assert not np.allclose(norms(unpenalised), expected, rtol=1e-3)


def test_a_matrix_is_applied_at_most_three_times_a_step():
    class Counting(np.ndarray):
        def __matmul__(self, vector):
            products.append(None)
            return np.asarray(self) @ vector

    products, counts, x, g = [], [], np.zeros(12), smooth_map(12)
    stepper = Stepper(inner_product=(np.eye(12) + 0.5).view(Counting))
    while not stepper.converged:
        x = stepper.step(x, g(x))
        counts.append(len(products))
    assert set(np.diff(counts)) == {2, 3}


@pytest.mark.parametrize("seed", range(12))
def test_the_dominant_eigenvalue(seed):
    random = np.random.default_rng(seed)
    dominant = (0.97, -0.9, -3.0, 1.6)[seed % 4]
    basis = np.linalg.qr(random.standard_normal((30, 30)))[0]
    slope = basis * [dominant, *random.uniform(-0.5, 0.5, 29)] @ basis.T
    start = 1 + 0.3 * random.standard_normal(30)
    result = fixed_point(lambda x: 1 + slope @ (x - 1) + 0.02 * (x - 1) ** 2, start, target="any")
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.eigenvalue == pytest.approx(dominant, rel=0.03)
    assert result.repels == (abs(dominant) > 1)
    assert ("repels" in result.message) == (dominant.real > 1)


@pytest.mark.parametrize("coupling", [1.1, 1.5, 3.0])
@pytest.mark.parametrize("start", [1e-9, -1e-4, 0.01, -0.1, 0.3, 1.0, -20.0])
def test_the_fixed_point_that_plain_iteration_reaches(coupling, start):
    expected = start
    for _ in range(1000):
        expected = np.tanh(coupling * expected)
    result = fixed_point(lambda x: np.tanh(coupling * x), start)
    assert result.x == pytest.approx(expected, rel=1e-6)
    assert result.evaluations < 40 and not result.repels


def test_any_takes_the_nearest():
    result = fixed_point(lambda x: np.tanh(3 * x), 0.05, target="any")
    assert result.converged and abs(result.x) < 1e-12
    assert result.repels and result.eigenvalue == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("rate", [1.001, 1.2, 3.0, 1.01 + 0.2j])
def test_where_the_only_fixed_point_repels_it_is_still_found(rate):
    rates = np.array([rate, 0.5, -0.3, 0.9])
    result = fixed_point(lambda x: rates * x + 1, np.zeros(4), max_it=200)
    np.testing.assert_allclose(result.x, 1 / (1 - rates), rtol=1e-6)


def test_a_dead_end_leads_back_to_plain_iterations_path():
    """The map fails everywhere but near that path, and at the first point off it."""
    path, strays = [np.array([0.0, 0.0])], []
    for _ in range(60):
        path.append(np.array([0.5, 0.7]) * path[-1] + 1)

    def g(x):
        if min(np.linalg.norm(x - known) for known in path) > 1e-12:
            strays.append(x)
            if len(strays) > 1:
                return x * np.nan
        return np.array([0.5, 0.7]) * x + 1

    result = fixed_point(g, path[0])
    np.testing.assert_allclose(result.x, [2, 1 / 0.3], rtol=1e-6)
    assert any("dead end" in record.event for record in result.history)


@pytest.mark.parametrize("seed", range(5))
def test_a_map_that_keeps_x_positive_is_never_given_a_negative_entry(seed):
    limit, seen = 10 ** np.random.default_rng(seed).uniform(-6, 0, 20), []

    def g(x):
        seen.append(x.min())
        return x * (limit / x) ** 0.2

    np.testing.assert_allclose(fixed_point(g, np.ones(20), rtol=1e-12).x, limit, rtol=1e-3)
    assert min(seen) > 0
