"""A stepper's predictions, and what reuse auto keeps from one solve to the next."""

import tracemalloc

import numpy as np
import pytest

import snes_aa

S = np.linspace(0, 1, 40)
MIXING = 0.8 * np.exp(-8 * abs(S[:, None] - S)) / 10


def toward(solution):
    return lambda x: solution + MIXING @ np.tanh(x - solution)


def settle(stepper, g, x):
    """The last image, and the sweeps."""
    for sweeps in range(1, 200):
        if np.linalg.norm((image := g(x)) - x) <= 1e-10 * np.linalg.norm(image):
            return image, sweeps
        x = stepper.step(x, image)
    raise AssertionError("no convergence")


def wave(t):
    return 2 + np.sin(t + 4 * S) + 0.3 * t * S


def misses(path, times, gives="x", **options):
    """Each prediction's error, over that of the last solution."""
    stepper, found = snes_aa.Stepper(reuse="auto", **options), []
    x = settle(stepper, toward(path(times[0])), 0 * S)[0]
    for before, t in zip(times, times[1:], strict=False):
        stepper.reset()
        guess = stepper.predict(x if "x" in gives else None, t - before if "dt" in gives else 1)
        found.append(np.linalg.norm(guess - path(t)) / np.linalg.norm(x - path(t)))
        x = settle(stepper, toward(path(t)), guess)[0]
        np.testing.assert_allclose(x, path(t), rtol=1e-7)
    return np.array(found)


@pytest.mark.parametrize("gives", ["x", ""])
def test_a_smooth_path_is_predicted_to_many_digits(gives):
    assert misses(wave, 0.1 * np.arange(20), gives)[10:].max() < 1e-4


def test_uneven_steps_do_no_harm_and_are_predicted_if_their_lengths_are_given():
    times = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.2, 30))
    assert misses(wave, times, "x, dt")[10:].max() < 1e-3
    assert np.exp(np.log(misses(wave, times)).mean()) < 1


def test_a_jump_is_not_extrapolated():
    found = misses(lambda t: wave(t) + 5 * (t > 1.45), 0.1 * np.arange(30))
    assert found.max() < 1.01 and found[-5:].max() < 1e-3


def test_a_rejected_step_leaves_no_trace():
    stepper, x, t = snes_aa.Stepper(reuse="auto"), wave(0), 0.0
    for n in range(15):
        if n % 4 == 3:
            settle(stepper, toward(wave(t + 0.7)), stepper.predict(x, 0.7))
        guess, t = stepper.predict(x, 0.1), t + 0.1
        x = settle(stepper, toward(wave(t)), guess)[0]
    assert np.linalg.norm(guess - x) < 1e-5


def test_a_steady_state_takes_one_sweep_a_step():
    stepper, x, counts = snes_aa.Stepper(reuse="auto"), wave(0), []
    for t in np.minimum(0.1 * np.arange(1, 20), 1):
        x, sweeps = settle(stepper, toward(wave(t)), stepper.predict(x))
        counts.append(sweeps)
    assert counts[-6:] == [1] * 6


@pytest.mark.parametrize("seed", range(8))
def test_two_roots_that_nearly_cross_at_zero_are_not_exchanged(seed):
    random = np.random.default_rng(seed)
    slopes, gaps = 10 ** random.uniform(-2, 0, 3), 10 ** random.uniform(-3, -1, 3)
    crossings, stepper, x = random.uniform(-0.5, 0.5, 3), snes_aa.Stepper(reuse="auto"), np.ones(3)
    for t in np.linspace(-1, 1, random.integers(12, 30)):
        upper = slopes * np.hypot(t - crossings, gaps)
        x = settle(stepper, lambda x, u=upper: (x + u**2 / x) / 2, stepper.predict(x))[0]
        np.testing.assert_allclose(x, upper, rtol=1e-6)


def test_a_prediction_in_another_basin_gives_way_to_the_last_solution():
    """A double well moves, and then turns back. The prediction is beyond its ridge."""
    stepper, x, events = snes_aa.Stepper(reuse="auto"), np.full(2, 21.0), ""
    for centre in 20 - np.cumsum([0.7] * 8 + [-0.7]):

        def g(x, centre=centre):
            return centre + np.tanh(3 * (x - centre)) / np.tanh(3)

        x = settle(stepper, g, stepper.predict(x))[0]
        np.testing.assert_allclose(x, centre + 1)
        events += "".join(record.event for record in stepper.history)
    assert events.count("prediction has missed") == 1


def test_a_prediction_outside_the_domain_gives_way_too():
    stepper, x = snes_aa.Stepper(reuse="auto"), np.full(2, 10.0)
    for root in 9.0, 8.0, 7.0, 6.0, 5.9:

        def g(x, root=root):
            return np.where(x > 5.5, root + 0.3 * np.sin(x - root), np.nan)

        guess = stepper.predict(x)
        while not np.allclose(image := g(guess), guess, rtol=1e-10):
            guess = stepper.step(guess, image)
        x = image
    np.testing.assert_allclose(x, 5.9)


def test_a_prediction_has_the_structure_of_x_and_keeps_to_its_bounds():
    stepper = snes_aa.Stepper(bounds=(None, {"a": 4.5}), reuse="auto")
    x = stepper.predict({"a": np.zeros((2, 2)), "b": 0j})
    for n in range(1, 5):
        while not stepper.converged:
            x = stepper.step(x, {"a": (x["a"] + n) / 2, "b": (x["b"] + n * 1j) / 2})
        x = stepper.predict()
    assert x["b"] == pytest.approx(5j) and (x["a"] == np.full((2, 2), 4.5)).all()


def test_the_steppers_own_tolerance_refers_to_the_last_solution():
    stepper, x, counts = snes_aa.Stepper(1e-6, reuse="auto"), wave(0), []
    for t in 0.1 * np.arange(1, 25):
        g, last, x = toward(wave(t)), x, stepper.predict(x)
        while not stepper.converged:
            x = stepper.step(x, g(x))
        x = stepper.solution
        assert np.linalg.norm(g(x) - x) < 2e-6 * np.linalg.norm(g(last) - last)
        counts.append(len(stepper.history))
    assert max(counts[-8:]) <= 3 < counts[0] / 2


def test_bad_input_is_named():
    stepper = snes_aa.Stepper()
    with pytest.raises(snes_aa.SetupError, match="no solution to predict from"):
        stepper.predict()
    with pytest.raises(snes_aa.SetupError, match="dt cannot be 0"):
        stepper.predict(S, 0)
    settle(stepper, toward(S), 0 * S)
    with pytest.raises(snes_aa.SetupError, match="NaN"):
        stepper.predict(S * np.nan)


def test_the_memory_keeps_to_its_limit():
    rates, vectors = np.linspace(0, 0.5, 2**14), 100
    stepper = snes_aa.Stepper(reuse="auto", memory_limit=vectors * rates.nbytes / 2**20)
    x, held = 0 * rates, []
    tracemalloc.start()
    for n in range(30):
        load = np.sin(n * n * rates)
        x = settle(stepper, lambda x, b=load: rates * x + b + 2, stepper.predict(x))[0]
        held.append(tracemalloc.get_traced_memory()[0] / rates.nbytes)
    tracemalloc.stop()
    assert 30 < held[-1] <= 1.05 * max(held[:20]) < vectors


def test_a_checkpoint_keeps_what_earlier_solves_have_learnt(tmp_path):
    def march(stepper, x, times):
        counts = []
        for t in times:
            x, sweeps = settle(stepper, toward(wave(t)), stepper.predict(x))
            counts.append(sweeps)
        return x, counts

    files, times = (
        {"checkpoint": tmp_path / "state", "checkpoint_interval": 1},
        np.arange(20) ** 1.5 / 9,
    )
    whole = march(snes_aa.Stepper(reuse="auto"), wave(0), times)[1]
    march(snes_aa.Stepper(rtol=0, reuse="auto", **files), wave(0), times[:12])
    rest = march(snes_aa.Stepper(reuse="auto", restart=tmp_path / "state"), 0 * S, times[11:])[1]
    assert rest[1:] == whole[12:] and max(rest[1:]) < whole[1]
    with pytest.raises(snes_aa.CheckpointError, match="reuse auto"):
        snes_aa.Stepper(restart=tmp_path / "state").step(S, 2 * S)
