"""Bounds, objectives, domain errors and weights, in `fixed_point` and `Stepper`."""

import math

import numpy as np
import pytest
from scipy.optimize import lsq_linear, nnls

import snes_aa
from snes_aa import Reason, SetupError, Stepper, fixed_point


def least_squares(seed):
    random = np.random.default_rng(seed)
    matrix = random.uniform(size=(30, 10))
    return matrix, matrix @ np.maximum(random.standard_normal(10), 0) + 0.3 * random.uniform(
        size=30
    )


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("seed", range(100, 110))
def test_multiplicative_updates_solve_non_negative_least_squares(seed, bounds):
    matrix, data = least_squares(seed)
    result = fixed_point(
        lambda x: x * (data @ matrix) / (matrix @ x @ matrix), np.ones(10), bounds=bounds
    )
    assert result.converged and result.x.min() >= 0
    np.testing.assert_allclose(result.x, nnls(matrix, data)[0], atol=1e-4)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_gradient_steps_in_a_box(seed, by_hand):
    (matrix, data), upper = least_squares(seed), np.append(np.full(5, 0.5), np.full(5, np.inf))
    rate = 1 / np.linalg.norm(matrix, 2) ** 2

    def g(x):
        assert (x >= 0.05).all() and (x <= upper).all()
        return x - rate * (matrix @ x - data) @ matrix

    if by_hand:
        x, stepper = np.full(10, 0.2), Stepper(bounds=(0.05, upper))
        while not stepper.converged:
            assert len(stepper.history) < 300
            x = stepper.step(x, g(x))
        x = stepper.solution
    else:
        x = fixed_point(g, np.full(10, -3.0), bounds=(0.05, upper), max_it=300).x
    np.testing.assert_allclose(x, lsq_linear(matrix, data, (0.05, upper), "bvls").x, atol=1e-5)


def test_bounds_for_each_field():
    result = fixed_point(
        lambda pair: (pair[0] / 2 + 1, pair[1] / 2 - 1),
        (np.zeros(2), 0.0),
        bounds=((None, -1), ([1, 9], None)),
    )
    np.testing.assert_allclose(np.hstack(result.x), [1, 2, -1])


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((1, 0), "above its upper"),
        ((np.zeros(2), None), "the lower bound is an array"),
        (0, "a pair"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(SetupError, match=message):
        fixed_point(np.cos, np.ones(3), bounds=bounds)


def test_an_objective_keeps_the_iterates_going_down():
    def energy(x):
        return np.sum(np.hypot(1, x - 1))

    def run(**options):
        seen = []
        result = fixed_point(
            lambda x: seen.append(energy(x)) or x - (x - 1) / np.hypot(1, x - 1),
            np.array([30.0, -12.0, 7.0]),
            **options,
        )
        np.testing.assert_allclose(result.x, 1, atol=1e-6)
        return max(seen) / seen[0]

    assert run(objective=energy) == 1 < run()


@pytest.mark.parametrize(
    "g",
    [lambda x: x - 5 * math.log(x), lambda x: x - 5000 * (x**0.001 - 1)],
    ids=["raises", "turns complex"],
)
def test_a_map_that_has_a_domain(g):
    result = fixed_point(g, 3.0)
    assert result.converged and result.x == pytest.approx(1)
    assert any("domain" in record.event for record in result.history)


def test_other_exceptions_and_those_at_the_start_come_through():
    with pytest.raises(ValueError, match="domain|nonnegative|positive"):
        fixed_point(math.sqrt, -1.0)
    with pytest.raises(ValueError, match="domain|nonnegative|positive"):
        fixed_point(lambda x: x - 5 * math.log(x), 3.0, domain_errors=())
    with pytest.raises(KeyError):
        fixed_point(lambda x: {1.0: 2.0}[x], 1.0)
    result = fixed_point(lambda x: {1.0: 2.0}[x], 1.0, domain_errors=KeyError)
    assert (result.reason, result.x) == (Reason.DIVERGED_FUNCTION_DOMAIN, 1)
    assert "KeyError" in result.message


@pytest.mark.parametrize("weights", ["auto", [1e2, 1e3, 1e-6]])
def test_mixed_units_in_one_vector(weights, tmp_path):
    rates, load = np.array([0.5, 0.99, 0.1]), np.array([1e-2, 1e-5, 2e6])

    def solve(**options):
        return fixed_point(lambda x: rates * x + load, np.zeros(3), weights=weights, **options)

    np.testing.assert_allclose(solve().x, load / (1 - rates), rtol=1e-6)
    solve(max_it=2, checkpoint=tmp_path / "state")
    assert solve(restart=tmp_path / "state").history == solve().history


@pytest.mark.parametrize("option", [{"homotopy": True}, {"reuse": 2}, {"coefficients": "complex"}])
def test_an_option_that_does_nothing_here_says_so(option):
    with pytest.warns(snes_aa.SolverWarning, match=f"{next(iter(option))} .*no (effect|meaning)"):
        assert fixed_point(np.cos, 1.0, **option).converged


def test_field_weights_say_when_they_can_do_nothing():
    with pytest.warns(snes_aa.SolverWarning, match="only one field.*weights auto"):
        fixed_point(np.cos, np.ones(3), field_weights=True)


def curved(x):
    return np.linspace(0.1, 0.95, 20) * np.sin(x) + 1


def test_a_filter_that_keeps_the_newest_columns_is_a_shorter_depth():
    seen = []

    def newest(F, w):
        seen.append((np.linalg.norm(F[:, 0]), np.linalg.norm(w)))
        return range(min(F.shape[1], 2))

    points = []
    own = fixed_point(
        curved, np.zeros(20), preset="plain", filter=newest, callback=lambda x, _: points.append(x)
    )
    short = fixed_point(curved, np.zeros(20), preset="plain", depth=2)
    norms = ([record.residual_norm for record in each.history[:12]] for each in (own, short))
    np.testing.assert_allclose(*norms, rtol=1e-6)
    before, after = (curved(x) - x for x in points[:2])
    np.testing.assert_allclose(seen[0], np.linalg.norm([after - before, after], axis=1))


@pytest.mark.parametrize("preset", ["default", "plain"])
def test_a_filter_may_keep_nothing_but_no_column_that_is_not_there(preset):
    result = fixed_point(curved, np.zeros(20), preset=preset, filter=lambda F, w: [])
    assert result.converged and not any(record.effective_depth for record in result.history)
    with pytest.raises(SetupError, match="the filter returned"):
        fixed_point(curved, np.zeros(20), preset=preset, filter=lambda F, w: [5])


def test_a_policy_that_the_depth_caps_says_so_once():
    with pytest.warns(
        snes_aa.SolverWarning, match="asks for 50 columns, but depth allows 8"
    ) as seen:
        fixed_point(curved, np.zeros(20), 1e-13, preset="plain", depth_policy=lambda _: 50)
    assert len(seen) == 1
    assert fixed_point(curved, np.zeros(20), preset="plain", depth_policy=lambda _: 8).converged
