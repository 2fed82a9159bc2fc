"""`fixed_point` and `Stepper` on distributed values, beside the SNES type."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import WORLD, Problem, fill, matrix, vector, whole
from maps import smooth_map

import snes_aa

pytestmark = pytest.mark.parallel


def norms(history):
    return [record.residual_norm for record in history]


def on_vecs(g):
    return lambda x: fill(x.duplicate(), g(whole(x)))


@pytest.mark.parametrize(
    "options", [{}, {"preset": "plain", "depth": 5, "safeguard": 0.5}, {"damping": "adaptive"}]
)
@pytest.mark.parametrize(
    ("g", "start"),
    [(smooth_map(), np.zeros(40)), (lambda x: x - np.arctan(x - 1), np.array([10.0, 30.0, -4.0]))],
    ids=["smooth", "hard"],
)
def test_all_three_give_the_same_residuals(g, start, options):
    problem = Problem(g, start, snes_max_it=25, **options).solve()
    result = snes_aa.fixed_point(on_vecs(g), vector(start), max_it=25, **options)
    x, stepper = vector(start), snes_aa.Stepper(**options)
    with suppress(snes_aa.ConvergenceError):
        for _ in result.history:
            x = stepper.step(x, on_vecs(g)(x))
    assert result.reason == problem.reason
    np.testing.assert_array_equal(norms(result.history), problem.norms)
    np.testing.assert_array_equal(norms(stepper.history), problem.norms)
    np.testing.assert_array_equal(whole(result.x), problem.solution)


def test_a_tuple_of_a_vec_an_array_and_a_number_has_one_norm_on_any_ranks():
    g = smooth_map(10)

    def on_parts(parts):
        image = g(np.concatenate([whole(parts[0]), parts[1], [parts[2]]]).real)
        return vector(image[:6]), image[6:9], image[9]

    start = (vector(np.zeros(6)), np.zeros(3), 0.0)
    result, expected = snes_aa.fixed_point(on_parts, start), snes_aa.fixed_point(g, np.zeros(10))
    np.testing.assert_allclose(norms(result.history)[:8], norms(expected.history)[:8])
    assert result.x[2] == pytest.approx(expected.x[9])
    assert not whole(start[0]).any()


def test_arrays_that_are_pieces_of_a_longer_one():
    g = smooth_map()
    own = np.array_split(np.arange(40), WORLD.size)[WORLD.rank]
    result = snes_aa.fixed_point(
        lambda x: g(np.concatenate(WORLD.allgather(x)))[own], np.zeros(len(own)), comm=WORLD
    )
    expected = snes_aa.fixed_point(g, np.zeros(40))
    np.testing.assert_allclose(norms(result.history)[:20], norms(expected.history)[:20])


def test_a_mat_as_the_inner_product():
    g, start = smooth_map(), np.zeros(40)
    result = snes_aa.fixed_point(on_vecs(g), vector(start), inner_product=matrix(4 * np.eye(40)))
    assert result.converged
    assert result.history[0].residual_norm == pytest.approx(2 * np.linalg.norm(g(start)))


def test_a_shape_that_changes_on_one_rank_is_an_error_on_all():
    stepper = snes_aa.Stepper(comm=WORLD)
    x = stepper.step(np.zeros(2), np.ones(2))
    with pytest.raises(snes_aa.SetupError, match=r"shape \(3,\)"):
        stepper.step(x, np.ones(2 + (WORLD.rank == 0)))


class Unsendable(KeyError):
    def __init__(self, one, other):
        super().__init__(lambda: one)


def on_last_rank(good, bad):
    return bad if WORLD.rank == WORLD.size - 1 else good


def failing(function, calls):
    left = iter(range(on_last_rank(10**6, calls)))

    def fails_in_the_end(*arguments):
        if next(left, None) is None:
            raise Unsendable(1, 2)
        return function(*arguments)

    return fails_in_the_end


@pytest.mark.parametrize("calls", [0, 2])
@pytest.mark.parametrize(
    "name", ["g", "objective", "callback", "depth_policy", "damping", "filter"]
)
def test_what_one_rank_raises_is_raised_on_all(name, calls):
    usual = {"g": np.cos, "objective": lambda x: 0, "callback": print, "filter": lambda *_: [0]}
    given = {"g": np.cos} | {name: failing(usual.get(name, lambda _: 1), calls)}
    with pytest.raises(KeyError):
        snes_aa.fixed_point(x0=np.ones(2), comm=WORLD, **given)


def test_bad_input_on_one_rank_is_refused_on_all():
    x, bad, vec = np.ones(2), on_last_rank(np.ones(2), "text"), vector(np.ones(4))
    for attempt in (
        lambda: snes_aa.fixed_point(np.cos, bad, comm=WORLD),
        lambda: snes_aa.fixed_point(lambda x: bad, x, comm=WORLD),
        lambda: snes_aa.fixed_point(lambda x: x, (vec, bad)),
        lambda: snes_aa.fixed_point(np.cos, x, comm=WORLD, depth=on_last_rank(1, -1)),
        lambda: snes_aa.fixed_point(np.cos, x, comm=WORLD, max_it=on_last_rank(1, -1)),
        lambda: snes_aa.Stepper(comm=WORLD).step(bad, 2 * x),
        lambda: snes_aa.Stepper().step((vec, x), (vec.copy(), bad)),
        lambda: snes_aa.Stepper(comm=WORLD).predict(bad),
    ):
        with pytest.raises(snes_aa.SetupError):
            attempt()


def test_root_sends_vecs_to_the_snes_type():
    with pytest.raises(snes_aa.SetupError, match="-snes_type aa"):
        snes_aa.root(lambda x: x, {"u": vector(np.ones(4))})
