"""Inputs on which a loop's success has to be earned, or refused. No PETSc is needed."""

import numpy as np
import pytest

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
