"""A two-rank run is killed, and goes on from its checkpoint."""

import pytest
from helpers import ROOT, run

SCRIPT = """
import os, resource, signal, sys
import numpy as np
from helpers import WORLD, Problem

def g(x):
    if len(problem.visited) == 18 and WORLD.rank == 1:
        if sys.argv[1] == "between writes":
            os.kill(os.getpid(), signal.SIGKILL)
        if sys.argv[1] in ("in mid-write", "disk full"):
            # The kernel then stops this rank's next write part of the way through.
            resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("state"),) * 2)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if sys.argv[1] == "in mid-write":
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    return 0.9 * np.roll(x, 1) + np.cos(np.arange(len(x)) ** 2) + np.sin(x) / 100

options = {"restart": "state"} if sys.argv[1] == "resume" else {}
problem = Problem(g, np.zeros(5000), checkpoint="state", checkpoint_interval=5, **options)
problem.set(preset="plain", depth=30, snes_max_it=40, history="history.csv").solve()
if WORLD.rank == 0:
    print(f"evaluations {problem.context.evaluations}")
"""


def solve(folder, mode, expect=0):
    script = f"import sys; sys.path += ['{ROOT / 'tests'}']{SCRIPT}"
    return run("python", "-c", script, mode, ranks=2, cwd=folder, expect=expect)


@pytest.fixture(scope="module")
def whole_history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert "evaluations 41" in solve(folder, "whole")
    return (folder / "history.csv").read_text()


@pytest.mark.parametrize(
    ("mode", "status"), [("between writes", 128 + 9), ("in mid-write", 128 + 25), ("disk full", 0)]
)
def test_restart(tmp_path, whole_history, mode, status):
    output = solve(tmp_path, mode, expect=status)
    assert (tmp_path / "state.partial").exists() == (mode == "in mid-write")
    assert ("cannot write the checkpoint" in output) == (mode == "disk full")
    assert "evaluations 26" in solve(tmp_path, "resume")
    assert (tmp_path / "history.csv").read_text() == whole_history
