"""`fixed_point` and `Stepper` on numbers and arrays, with no PETSc."""

import math
from collections import namedtuple

import numpy as np
import pytest
from maps import smooth_map

import snes_aa
from snes_aa import Reason, SetupError, Stepper, fixed_point

DOTTIE = 0.7390851332151607
Pair = namedtuple("Pair", "slow fast")


def loop(g, x, steps=200, **options):
    stepper = Stepper(**options)
    for _ in range(steps):
        x = stepper.step(x, g(x))
        if stepper.converged:
            break
    return stepper


@pytest.mark.parametrize(
    ("start", "kind", "dtype"),
    [
        (1, float, float),
        (1.0, float, float),
        (np.float64(1), np.float64, float),
        (1j / 9, complex, complex),
        (np.array(1.0), np.ndarray, float),
        ([1, 2], np.ndarray, float),
        (np.arange(24).reshape(2, 3, 4).T / 24, np.ndarray, float),
        (np.ones(3, np.float32), np.ndarray, np.float32),
        (np.ones((2, 2), complex), np.ndarray, complex),
    ],
)
def test_what_comes_back_is_of_the_same_kind(start, kind, dtype):
    result, stepper = fixed_point(np.cos, start), loop(np.cos, start)
    assert result.converged and stepper.converged
    for x in (result.x, stepper.solution):
        assert (type(x), np.shape(x), np.asarray(x).dtype) == (kind, np.shape(start), dtype)
        np.testing.assert_allclose(x, DOTTIE, rtol=1e-5 if dtype is np.float32 else 1e-7)


@pytest.mark.parametrize("container", [tuple, list, Pair._make])
def test_fields_of_different_kinds_and_sizes(container):
    def g(fields):
        slow, fast = fields
        return container([np.array([0.9, 0.99]) * slow + 1e-6, fast / 2 + 1e6j])

    result = fixed_point(g, container([np.zeros(2), 0j]), field_weights=True)
    assert type(result.x) is type(container([0, 0]))
    assert result.x[0].dtype == float
    np.testing.assert_allclose(result.x[0], [1e-5, 1e-4], rtol=1e-6)
    assert result.x[1] == pytest.approx(2e6j)


def test_a_real_start_for_a_complex_map():
    rates = np.array([0.5j, -0.9, 0.6 + 0.6j])
    result = fixed_point(lambda z: rates * z + 1, np.zeros(3), coefficients="complex")
    np.testing.assert_allclose(result.x, 1 / (1 - rates))


def test_the_map_may_change_its_argument_and_reuse_its_result():
    start, buffer = np.ones(3), np.empty(3)

    def g(x):
        np.cos(x, out=buffer)
        x[:] = math.nan
        return buffer

    np.testing.assert_allclose(fixed_point(g, start).x, DOTTIE)
    np.testing.assert_array_equal(start, 1)


def test_the_count_of_evaluations_is_true():
    calls, g = [], smooth_map()
    result = fixed_point(lambda x: calls.append(0) or g(x), np.zeros(40))
    assert result.evaluations == len(calls) == len(result.history)


def test_a_stepper_takes_another_x_than_it_proposed():
    g, x, stepper, clipped = smooth_map(), np.zeros(40), Stepper(), 0
    solution = fixed_point(g, x, rtol=1e-12).x
    while not stepper.converged:
        proposed = stepper.step(x, g(x))
        x = np.clip(proposed, solution - 0.5, solution + 0.5)
        clipped += not np.array_equal(x, proposed)
    assert clipped
    np.testing.assert_allclose(stepper.solution, solution, atol=1e-6)


@pytest.mark.parametrize("spoilt", [0, 1], ids=["x", "g(x)"])
def test_a_stepper_steps_back_from_a_nan(spoilt):
    x, stepper = np.ones(2), Stepper()
    for step in range(30):
        pair = [x, np.cos(x)]
        if step in (1, 3):
            pair[spoilt] = np.array([1, math.nan])
        x = stepper.step(*pair)
        assert np.isfinite(x).all()
    assert "NaN" in stepper.history[3].event
    np.testing.assert_allclose(x, DOTTIE)


def test_failures_have_their_reasons():
    assert fixed_point(lambda x: math.nan, 1.0).reason == Reason.DIVERGED_FUNCTION_NANORINF
    cut_short = fixed_point(smooth_map(), np.zeros(40), max_it=3)
    assert (cut_short.reason, cut_short.evaluations) == (Reason.DIVERGED_MAX_IT, 4)
    grown = fixed_point(lambda x: 3 * x + 1, 0.0, preset="plain", depth=0)
    assert (grown.reason, grown.x, grown.converged) == (Reason.DIVERGED_DTOL, 0, False)


def test_a_stepper_with_no_point_left_raises_until_it_is_reset():
    stepper = Stepper()
    x = stepper.step(1.0, 2.0)
    with pytest.raises(snes_aa.ConvergenceError, match="NaN") as caught:
        for _ in range(100):
            x = stepper.step(x, math.nan)
    assert caught.value.reason == stepper.reason == Reason.DIVERGED_FUNCTION_NANORINF
    assert stepper.solution == 1
    with pytest.raises(snes_aa.ConvergenceError):
        stepper.step(1.0, 2.0)
    stepper.reset()
    assert stepper.history == []
    np.testing.assert_array_equal(stepper.step(np.zeros(2), np.ones(2)), [1, 1])


def test_a_stepper_goes_on_after_it_has_converged():
    x, stepper = np.ones(3), Stepper()
    for _ in range(400):
        x = stepper.step(x, np.cos(x))
    np.testing.assert_allclose(x, DOTTIE, rtol=1e-14)


@pytest.mark.parametrize(
    ("x", "image", "message"),
    [
        (np.ones(3), np.ones(4), r"g\(x\) is an array of shape \(4,\), but x was .* \(3,\)"),
        (np.ones((1, 3)), np.ones(3), r"x is an array of shape \(1, 3\)"),
        (np.ones(3), (np.ones(3), 1.0), "has 2 fields, but x had 1"),
        (np.ones(3), None, "not this NoneType"),
        (np.ones(3), np.ones(3) * 1j, "is complex, but was real"),
    ],
)
def test_a_changed_value_is_named_and_loses_nothing(x, image, message):
    stepper = Stepper()
    proposed = stepper.step(np.zeros(3), np.ones(3))
    with pytest.raises(SetupError, match=message):
        stepper.step(x, image)
    np.testing.assert_allclose(stepper.step(proposed, proposed / 2 + 1), 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dept": 3}, "dept is not an option. Did you mean depth"),
        ({"beta": 2}, "^beta cannot be 2"),
        ({"rtol": -1}, "rtol cannot be -1"),
        ({"newton_tol": 1}, "newton_tol is an option of the SNES type"),
        ({"inner_product": "h1"}, "needs Firedrake Functions"),
        ({"inner_product": np.ones(4)}, r"inner_product is an array of shape \(4,\)"),
        ({"inner_product": -np.ones(3)}, "indefinite"),
        ({"fields": "2"}, "there is no field 2"),
    ],
)
def test_a_bad_option_is_named(options, message):
    for solve in (fixed_point, loop):
        with pytest.raises(SetupError, match=message):
            solve(np.cos, np.ones(3), **options)


def test_inner_products_on_arrays():
    root = np.random.default_rng(0).standard_normal((40, 40))
    g, start = smooth_map(), np.zeros(40)
    for product, factor in ((root.T @ root, root), (np.full(40, 4.0), 2 * np.eye(40))):
        result = fixed_point(g, start, inner_product=product)
        assert result.history[0].residual_norm == pytest.approx(np.linalg.norm(factor @ g(start)))
        np.testing.assert_allclose(g(result.x), result.x, atol=1e-6)


def test_the_monitor_and_the_history_file(tmp_path, capsys):
    stepper = loop(np.cos, 1.0, monitor=True, history=tmp_path / "h.csv")
    first = stepper.history
    assert capsys.readouterr().out.count("AA norm") == len(first)
    stepper.reset()
    stepper.step(0.0, 1.0)
    assert snes_aa.read_history(tmp_path / "h.csv") == [first, stepper.history]


def test_a_reset_stepper_can_reuse_its_history():
    rates, counts = np.linspace(0.1, 0.98, 15), []
    stepper = Stepper(reuse=3)
    for load in (1, 2):
        stepper.reset()
        x = np.zeros(15)
        while not stepper.converged:
            x = stepper.step(x, rates * x + load)
        counts.append(len(stepper.history))
    assert counts[1] < counts[0] / 2


def test_checkpoints(tmp_path):
    g, start, path = smooth_map(), np.zeros(40), tmp_path / "state"
    whole = fixed_point(g, start)
    fixed_point(g, start, max_it=7, checkpoint=path)
    assert fixed_point(g, start, restart=path).history == whole.history
    assert loop(g, start, restart=path).history == whole.history
    for solve in (fixed_point, loop):
        with pytest.raises(snes_aa.CheckpointError, match="function has changed"):
            solve(smooth_map(seed=1), start, restart=path)
