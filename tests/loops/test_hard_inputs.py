"""Inputs on which a loop's success has to be earned, or refused. No PETSc is needed."""

import numpy as np
import pytest

import snes_aa
from snes_aa import Cause, SetupError, Stepper, fixed_point

RATES = np.linspace(0.9, 0.99, 5)


def unequal(parts):
    large, small = parts
    return 0.1 * large + 9e4, RATES * small + 1e-3 * (1 - RATES) + 20 * (small - 1e-3) ** 2 / 1e3


def test_a_small_part_is_as_accurate_as_a_large_one():
    result = fixed_point(unequal, (np.zeros(5), np.zeros(5)))
    stepper, x = Stepper(), (np.zeros(5), np.zeros(5))
    while not stepper.converged:
        x = stepper.step(x, unequal(x))
    for large, small in (result.x, stepper.solution):
        np.testing.assert_allclose(large, 1e5, rtol=1e-6)
        np.testing.assert_allclose(small, 1e-3, rtol=1e-5)


def test_a_part_that_is_only_rounding_blocks_nothing():
    result = fixed_point(lambda x: (np.cos(x[0]), x[1] / 2 + (x[0] + 0.1) - x[0] - 0.1), (1.0, 0.0))
    assert result.converged and result.evaluations < 25


@pytest.mark.parametrize(
    ("start", "words"),
    [(np.ma.array([1.0, 2.0], mask=[0, 1]), "masked"), (np.zeros(2), "underflow")],
)
def test_what_would_be_lost_is_refused(start, words):
    with pytest.raises(SetupError, match=words):
        fixed_point(lambda x: x / 2 + 1e-170, start)


def test_a_sweep_in_place_is_refused_but_a_field_may_be_handed_back():
    x = np.zeros(3)
    with pytest.raises(SetupError, match="overwritten"):
        Stepper().step(x, np.cos(x, out=x))
    assert Stepper().step((x, 0.0), (x, 1.0))[1] == 1


def test_a_hopeless_scalar_is_explained_once_and_leaves_its_best_iterate(caplog):
    result = fixed_point(lambda x: x + 1 + x * x, 0.5, max_it=200)
    assert not result.converged and abs(result.x) < 0.1
    assert max(record.depth for record in result.history) < 20
    assert caplog.messages == [str(result.diagnosis)]
    assert result.diagnosis.cause is Cause.NO_SOLUTION
    assert fixed_point(lambda x: x + 1, 0.0, max_it=9, diagnose="quiet").diagnosis
    assert not fixed_point(lambda x: x + 1, 0.0, max_it=9, diagnose="off").diagnosis
    assert len(caplog.messages) == 1 and fixed_point(np.cos, 1.0).diagnosis is None


@pytest.mark.parametrize("size", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("constant", [0.2, 0.3])
def test_a_batch_has_converged_only_if_its_smallest_item_has(size, constant):
    """x = x² + c has a fixed point only up to c = ¼."""
    sizes, constants = np.r_[size, np.ones(40)], np.r_[constant, np.linspace(0.01, 0.2, 40)]
    result = snes_aa.fixed_point(
        lambda x: x * x / sizes + sizes * constants, sizes / 10, max_it=150, diagnose="off"
    )
    assert result.converged == (constant < 0.25)
    assert constant > 0.25 or result.x[0] / size == pytest.approx((1 - 0.2**0.5) / 2, rel=1e-3)


def test_weights_that_follow_x_hide_no_run_away():
    result = snes_aa.fixed_point(
        lambda x: x + 1e150, np.ones(3), max_it=99, weights="auto", diagnose="off"
    )
    assert not result.converged


def test_numpys_traps_are_only_the_maps():
    def g(x):
        modes.append(np.geterr()["under"])
        return np.cos(x)

    modes, stepper, x = [], snes_aa.Stepper(), np.ones(3)
    with np.errstate(all="raise"):
        assert snes_aa.fixed_point(g, x, rtol=1e-15).converged
        while not stepper.converged:
            x = stepper.step(x, np.cos(x))
    assert modes[0] == "raise"


def test_an_abort_at_any_call_of_the_map_comes_through():
    def g(x):
        if next(calls) == fatal:
            raise KeyError("mine")
        return x * x + 1

    for fatal in range(0, 60, 4):  # noqa: B007
        calls = iter(range(10**6))
        with pytest.raises(KeyError, match="mine"):
            snes_aa.fixed_point(g, 3.0, max_it=35, diagnose="quiet")


def test_the_diagnosis_takes_no_longer_for_many_keys():
    def calls(keys):
        count = []
        start = dict.fromkeys(range(keys), 3.0)
        snes_aa.fixed_point(
            lambda x: count.append(1) or {key: v + 1 for key, v in x.items()},
            start,
            max_it=5,
            diagnose="quiet",
        )
        return len(count)

    assert calls(100) <= calls(10)


def nested(depth, wrap, inner=1.0):
    for _ in range(depth):
        inner = wrap(inner)
    return inner


def test_a_value_may_be_nested_to_the_limit():
    deep = nested(1000, lambda inner: {"a": inner})
    assert snes_aa.fixed_point(
        lambda x: nested(1000, lambda each: {"a": each}, 2.0), deep
    ).converged


def holding_itself():
    (rows := []).extend([rows, rows])
    return rows


@pytest.mark.parametrize(
    "make",
    [lambda: nested(1001, lambda x: (x,)), lambda: nested(10**4, lambda x: [x]), holding_itself],
)
def test_a_value_that_is_nested_too_deep_is_refused(make):
    deep = make()
    for solve in (snes_aa.fixed_point, snes_aa.root):
        with pytest.raises(snes_aa.SetupError, match="nested more than"):
            solve(lambda x: x, deep)
        with pytest.raises(snes_aa.SetupError, match="nested more than"):
            solve(lambda x: deep, np.ones(2))
    with pytest.raises(snes_aa.SetupError, match="nested more than"):
        snes_aa.Stepper().step(deep, deep)
