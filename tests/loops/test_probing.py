"""fixed_point's check of stability, against the dense eigenvalues of the map's derivative."""

import numpy as np
import pytest
from helpers import warns_once

import snes_aa


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("ignore::snes_aa.SolverWarning")
def test_the_rightmost_eigenvalue_is_found(seed):
    random = np.random.default_rng(seed)
    n = random.integers(2, 80)
    values = np.r_[random.choice([0.9, 1.2]), random.uniform(-1.5, 0.6, n - 1)]
    basis = np.eye(n) + 0.3 * random.standard_normal((n, n)) / np.sqrt(n)
    G = basis * values @ np.linalg.inv(basis)
    result = snes_aa.fixed_point(
        lambda x: 1 + G @ np.sin(x - 1), np.ones(n), check_stability="always"
    )
    assert result.stability.verdict == ("stable" if values[0] < 1 else "unstable")
    assert result.eigenvalue == pytest.approx(values[0], rel=0.02)
    assert result.stability.eigenvalue == pytest.approx(result.eigenvalue - 1)


def crack(d):
    """Two weak spots share a load. Either may break, and both half way is a saddle."""
    return {
        "left": 0.5 + 0.4 * np.tanh(2 * (d["left"] - d["right"])),
        "right": 0.5 + 0.4 * np.tanh(2 * (d["right"] - d["left"])),
    }


def test_a_saddle_that_symmetry_hides_from_the_history_is_found_and_can_be_left():
    start = {"left": 0.1, "right": 0.1}
    unseen = snes_aa.fixed_point(crack, start)
    assert not unseen.repels and unseen.stability.verdict == "not checked"
    with warns_once("this fixed point is unstable: g has the eigenvalue 1.6"):
        saddle = snes_aa.fixed_point(crack, start, bounds=(0, 1), check_stability="always")
    assert saddle.repels and saddle.evaluations <= unseen.evaluations + 1
    start = {name: saddle.x[name] + 0.01 * saddle.stability.mode[name] for name in start}
    broken = snes_aa.fixed_point(crack, start, check_stability="always")
    assert broken.stability.verdict == "stable" and max(broken.x.values()) > 0.8


def test_a_map_that_fails_beside_its_solution_is_not_checked():
    def g(x):
        return x if (x == 1).all() else x * np.nan

    with warns_once("could not be checked: g is not defined"):
        result = snes_aa.fixed_point(g, np.ones(3), check_stability="always")
    assert result.converged and result.stability.verdict == "not checked"


def test_a_stepper_cannot_probe():
    with pytest.raises(snes_aa.SetupError, match="must call the map"):
        snes_aa.Stepper(check_stability="always")
