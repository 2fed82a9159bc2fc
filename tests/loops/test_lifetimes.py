"""What is left of a solve, and a Stepper that is copied or used anew."""

import copy
import gc
import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sparse

import snes_aa
from snes_aa.files import archive

RATES = np.linspace(0, 0.9, 20_000)


def slow(x):
    return RATES * x + 1


def undefined_at_times(x):
    return slow(x) + 0 * math.sqrt((x[-1] - 1.5) * (x[-1] - 2.5))


def stop(x, record):
    if record.iteration == 2:
        raise StopIteration


def march(**options):
    stepper, x = snes_aa.Stepper(**options), 0 * RATES
    for _ in range(2):
        for _ in range(8):
            x = stepper.step(x, slow(x))
        x = stepper.predict(x)


def cubic(**keywords):
    def jacobian(x):
        return sparse.diags(1 + 3 * x**2)

    return snes_aa.root(lambda x: x + x**3 - RATES, 0 * RATES, jac=jacobian, **keywords)


SOLVES = {
    "plain": lambda: snes_aa.fixed_point(slow, 0 * RATES),
    "with all": lambda: snes_aa.fixed_point(
        slow, 0 * RATES, bounds=(0, 5), objective=lambda x: 0, monitor=True, callback=lambda *_: 0
    ),
    "domain errors": lambda: snes_aa.fixed_point(undefined_at_times, 0 * RATES),
    "failure": lambda: snes_aa.fixed_point(lambda x: x + 1, 0 * RATES, max_it=5),
    "stopped": lambda: snes_aa.fixed_point(slow, 0 * RATES, callback=stop),
    "probed": lambda: snes_aa.fixed_point(slow, 0 * RATES, check_stability="always"),
    "stepper": lambda: march(reuse="auto", objective=lambda x: 0),
    "root": cubic,
    "stable root": lambda: cubic(target="stable", mass=1),
    "root by a march": lambda: cubic(ladder="pseudo_time"),
    "root by a homotopy": lambda: cubic(ladder="homotopy"),
    "root by Picard": lambda: cubic(ladder="picard"),
    "root that fails": lambda: cubic(max_it=1),
    "root that is stopped": lambda: cubic(callback=stop),
}


@pytest.mark.parametrize("name", SOLVES)
def test_nothing_waits_for_the_cycle_collector(name, no_collection):
    assert snes_aa.root
    tracemalloc.start()
    try:
        SOLVES[name]()
        before = tracemalloc.get_traced_memory()[0]
        gc.collect()
        freed = before - tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert freed < RATES.nbytes


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each, 5))])
@pytest.mark.parametrize("seed", range(4))
def test_a_stepper_that_is_cloned_at_every_step_takes_the_same_steps(clone, seed, tmp_path):
    random = np.random.default_rng(seed)
    rates, load = random.uniform(-0.9, 0.95, 30), random.random(30)
    options = [
        {"reuse": "auto"},
        {"reuse": 2, "depth": 4, "bounds": (0, 3), "field_weights": True},
        {"inner_product": (np.eye(30) + 0.1, None)},
        {"preset": "plain", "history": tmp_path / "history.csv"},
    ][seed]
    cloned, original = snes_aa.Stepper(**options), snes_aa.Stepper(**options | {"history": None})
    x = np.zeros(30), 0.0
    for count in range(60):
        image = rates * np.sin(x[0]) + load * (1 + count // 15), math.cos(x[1])
        theirs, x = (cloned := clone(cloned)).step(x, image), original.step(x, image)
        np.testing.assert_allclose(theirs[0], x[0], rtol=1e-9)
        if count % 15 == 14:
            theirs, x = (cloned := clone(cloned)).predict(x), original.predict(x)
    if "history" in options:
        assert len(options["history"].read_text().splitlines()) > 60


@pytest.mark.parametrize("reuse", [0, 2, "auto"])
def test_after_a_reset_a_stepper_takes_any_type_and_shape(reuse):
    stepper = snes_aa.Stepper(1e-12, reuse=reuse)
    starts = [np.ones(3, kind) for kind in (np.float32, float, complex, float, np.float32)]
    for start in (*starts, np.ones((2, 2)), 1.0, np.float32(1)):
        x, precision = stepper.predict(start), np.finfo(np.result_type(start)).eps
        for _ in range(30):
            x = stepper.step(x, np.cos(x))
        assert np.result_type(x) == np.result_type(start) and np.shape(x) == np.shape(start)
        assert np.max(abs(x - 0.7390851332151607)) < 100 * precision


def test_a_checkpoints_header_is_strict_json(tmp_path):
    def refuse(word):
        raise AssertionError(word)

    path = tmp_path / "checkpoint"
    snes_aa.fixed_point(np.cos, np.ones(3), max_it=2, checkpoint=path, diagnose="off")
    length = archive.PREAMBLE.unpack_from(stored := path.read_bytes())[2]
    assert b'{"float": "nan"}' in (text := stored[archive.PREAMBLE.size :][:length])
    assert json.loads(text, parse_constant=refuse)["state"]
    assert snes_aa.fixed_point(np.cos, np.ones(3), restart=path).converged
