"""Checkpoints, in one process. tests/project/test_kill.py kills real runs."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import IS_COMPLEX, ROOT, WORLD, Problem, raises, vector
from maps import diffusion, smooth_map

import snes_aa
from snes_aa.files.checkpoint import Checkpoints

pytestmark = pytest.mark.parallel


def problem(n=40, **options):
    return Problem(smooth_map(n), np.zeros(n), **options)


@pytest.mark.parametrize("stop", [1, 7, 23])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"depth": 0},
        {"preset": "plain", "depth_policy": "switch", "depth_switch_tol": 1, "safeguard": 0.8},
        {"damping": "adaptive", "depth": 5, "drop": "forever", "weights": "auto"},
        {"preset": "plain", "depth_policy": "unbounded", "newton_tol": 1e-2},
    ],
    ids=["default", "picard", "switch", "adaptive", "newton"],
)
def test_a_restart_goes_on_as_if_never_stopped(folder, options, stop):
    whole = problem(**options).solve()
    stopped = problem(checkpoint=folder / "state", snes_max_it=stop, **options).solve()
    resumed = problem(restart=folder / "state", history=folder / "h.csv", **options).solve()
    WORLD.barrier()
    assert resumed.context.history == whole.context.history
    assert snes_aa.read_history(folder / "h.csv") == [whole.context.history]
    np.testing.assert_array_equal(resumed.solution, whole.solution)
    # The stored iterate is evaluated again, to check that the map is the same.
    assert (
        stopped.context.evaluations + resumed.context.evaluations == whole.context.evaluations + 1
    )
    # Only the first solve restarts.
    assert resumed.solve().context.evaluations == whole.context.evaluations


def test_a_restart_in_the_midst_of_recovery(folder):
    def hard(**options):
        return Problem(lambda x: x - np.arctan(x), [10.0, 30.0, -4.0], **options).solve()

    whole = hard()
    assert whole.events
    for stop in range(1, whole.snes.its, 3):
        hard(checkpoint=folder / "state", snes_max_it=stop)
        assert hard(restart=folder / "state").context.history == whole.context.history


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-1], "truncated"),
        (lambda data: data[:100], "truncated"),
        (lambda data: data[:10], "truncated"),
        (lambda data: b"", "not an snes-aa checkpoint"),
        (lambda data: b"my thesis" * 99, "not an snes-aa checkpoint"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "damaged"),
        (lambda data: data[:19] + b"\x09" + data[20:], "has format 9"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(folder, spoil, message):
    path = folder / "state"
    problem(checkpoint=path, snes_max_it=5).solve()
    spoilt = spoil(path.read_bytes())
    WORLD.barrier()
    if WORLD.rank == 0:
        path.write_bytes(spoilt)
    resumed = problem(restart=path)
    with raises(snes_aa.CheckpointError, message):
        resumed.solve(np.ones(40))
    assert path.read_bytes() == spoilt
    np.testing.assert_array_equal(resumed.solution, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 41}, "its size is 40, and here it is 41"),
        ({"beta": 0.5}, "its beta is 1.0"),
        ({"depth": 2}, "the options allow 2"),
    ],
)
def test_a_checkpoint_of_another_solve_is_refused(folder, options, message):
    problem(checkpoint=folder / "state", snes_max_it=5).solve()
    with raises(snes_aa.CheckpointError, message):
        problem(restart=folder / "state", **options).solve()


@pytest.mark.skipif(WORLD.size == 1, reason="one rank has one layout")
def test_another_layout_is_refused(folder):
    problem(checkpoint=folder / "state", snes_max_it=5).solve()
    lopsided = vector(np.zeros(40), local=0 if WORLD.rank else 40)
    with raises(snes_aa.CheckpointError, "its layout is"):
        problem(restart=folder / "state", x=lopsided).solve()


def test_a_refused_restart_leaves_the_old_history_file(folder):
    history = problem(history=folder / "h.csv").solve().context.history
    with raises(snes_aa.CheckpointError, "No such file"):
        problem(restart=folder / "missing", history=folder / "h.csv").solve()
    assert snes_aa.read_history(folder / "h.csv") == [history]


def test_another_file_is_not_overwritten(folder):
    if WORLD.rank == 0:
        (folder / "notes").write_text("mine")
    with raises(snes_aa.CheckpointError, "will not be overwritten"):
        problem(checkpoint=folder / "notes").solve()
    assert (folder / "notes").read_text() == "mine"


@pytest.mark.skipif(WORLD.size > 1 or IS_COMPLEX, reason="the file is of one rank, and real")
def test_a_file_of_format_1_opens(folder):
    def solve(**options):
        rates = np.linspace(-0.9, 0.9, 12)
        return Problem(lambda x: rates * x + 1, np.zeros(12), preset="plain", **options).solve()

    resumed = solve(restart=shutil.copy(ROOT / "tests/data/e1eb7ef/plain.checkpoint", folder))
    assert resumed.context.evaluations == len(resumed.norms) - 5
    np.testing.assert_allclose(resumed.norms, solve().norms, rtol=1e-5)


@pytest.mark.parametrize("with_operator", [False, True])
@pytest.mark.parametrize("change", ["function", "numbering", "nothing"])
def test_a_restart_checks_the_map(folder, change, with_operator):
    def solve(order, load, **options):
        def F(x):
            return (diffusion(load=load)[0](x[np.argsort(order)]) / 50)[order]

        def operator(x):
            return diffusion()[1](x[np.argsort(order)])[np.ix_(order, order)] / 50

        given = operator if with_operator else None
        return Problem(None, np.ones(12), F=F, operator=given, snes_max_it=4, **options)

    solve(np.arange(12), 30, checkpoint=folder / "state").solve()
    order = np.roll(np.arange(12), 1 if change == "numbering" else 0)
    # A linear solver of another accuracy is no other problem.
    resumed = solve(order, 30.1 if change == "function" else 30, restart=folder / "state")
    resumed.set(ksp_rtol=1e-1)
    if change == "nothing":
        assert len(resumed.solve().norms) == 5
        return
    with raises(snes_aa.CheckpointError, "function has changed, or the unknowns are numbered"):
        resumed.solve()
    np.testing.assert_array_equal(resumed.solution, 1)


def test_a_noisy_map_restarts(folder):
    g, random = smooth_map(), np.random.default_rng(0)

    def noisy(**options):
        return Problem(lambda x: g(x) + 1e-5 * random.standard_normal(40), np.zeros(40), **options)

    noisy(checkpoint=folder / "state", snes_max_it=5).solve()
    assert noisy(restart=folder / "state", snes_rtol=1e-4).solve().reason > 0


def test_parts_are_restored_in_their_order_and_not_in_that_of_a_ranks_hashes(folder):
    seen, storage = [], SimpleNamespace(arrays=list, resume=list)
    parts = {name: SimpleNamespace(state=name.lower, restore=seen.append) for name in "abcdefghij"}
    files = Checkpoints(WORLD, {}, parts, storage)
    files.save(str(folder / "state"))
    files.load(str(folder / "state"))
    assert seen == list(parts)
