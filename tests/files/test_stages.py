"""A continuation or a homotopy that is killed loses at most one stage."""

import numpy as np
import pytest
from helpers import Problem, raises

import snes_aa

pytestmark = pytest.mark.parallel

DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
# The only root of x³ − 3x = 3. From −2 the way there leads round two folds.
ROOT = 2.1038034


class Killed(Exception):
    pass


def cubic(load, **options):
    def F(x):
        return x**3 - 3 * x - load[0]

    return Problem(
        None, [-2.0] * 3, F=F, operator=lambda x: np.diag(3 * x**2 - 3), **DIRECT | options
    )


def follow(stop=None, options=None, target=3.0, **keywords):
    load, seen = [0.0], []

    def monitor(stage):
        seen.append(stage)
        if len(seen) == stop:
            raise Killed

    problem = cubic(load, **options or {})
    path = snes_aa.continuation(
        problem.snes,
        lambda value: load.__setitem__(0, value),
        target,
        start=-30.0,
        solution=problem.x,
        monitor=monitor,
        **keywords,
    )
    return path, seen, problem.solution


@pytest.mark.parametrize("options", [{"snes_type": "newtonls"}, {"lag": "off"}], ids=str)
def test_a_continuation_goes_on_from_any_stage(folder, options):
    whole = follow(options=options)[0]
    assert any("arc" in stage.event for stage in whole.stages)
    for stop in range(1, len(whole.stages) + 1, 3):
        with raises(Killed):
            follow(stop, options, checkpoint=folder / "state")
        path, seen, x = follow(options=options, restart=folder / "state")
        np.testing.assert_allclose(x, ROOT, rtol=1e-6)
        assert len(seen) == len(whole.stages) - stop
        assert path.stages == whole.stages and path.folds_passed == whole.folds_passed


def test_the_solver_s_own_options_serve_for_the_continuation(folder):
    with raises(Killed):
        follow(6, {"checkpoint": folder / "state", "checkpoint_interval": 1})
    path, seen, x = follow(options={"restart": folder / "state"})
    assert path.converged and len(path.stages) == len(seen) + 6
    np.testing.assert_allclose(x, ROOT, rtol=1e-6)


def test_a_checkpoint_of_something_else_is_refused(folder):
    follow(checkpoint=folder / "path")
    with raises(snes_aa.CheckpointError, "its target is 3.0"):
        follow(target=4.0, restart=folder / "path")
    with raises(snes_aa.CheckpointError, "is for another solve"):
        cubic([3.0], restart=folder / "path").solve()
    cubic([-3.0], checkpoint=folder / "solve", snes_max_it=1).solve()
    with raises(snes_aa.CheckpointError, "not of a continuation"):
        follow(restart=folder / "solve")


@pytest.mark.parametrize(
    "options",
    [{"homotopy": True}, {"snes_aa_operator": "auto", "ladder": "diagonal_homotopy"}],
    ids=str,
)
def test_a_homotopy_goes_on_from_its_last_stage(folder, options):
    whole = cubic([3.0], **options).solve().snes.its
    for stop in (whole // 2, 3 * whole // 4):

        def kill(_, iteration, __, stop=stop):
            if iteration == stop:
                raise Killed

        killed = cubic([3.0], checkpoint=folder / "state", **options)
        killed.snes.setMonitor(kill)
        with raises(Killed):
            killed.solve()
        resumed = cubic([3.0], restart=folder / "state", **options).solve()
        # No stage takes more than eight iterations.
        assert resumed.reason > 0 and resumed.snes.its <= whole - stop + 8 < whole
        np.testing.assert_allclose(resumed.solution, ROOT, rtol=1e-6)
