"""A two-rank run is killed, and goes on from its checkpoint."""

import pytest
from helpers import run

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
    print("evaluations", problem.context.evaluations)
"""


@pytest.fixture
def solve(tmp_path, request):
    (tmp_path / "solve.py").write_text(
        f"import sys; sys.path += ['{request.path.parents[1]}']{SCRIPT}"
    )
    return lambda mode, expect=0: run(
        "python", "solve.py", mode, ranks=2, cwd=tmp_path, expect=expect
    )


@pytest.mark.parametrize(
    ("mode", "status"), [("between writes", 128 + 9), ("in mid-write", 128 + 25), ("disk full", 0)]
)
def test_restart(tmp_path, solve, mode, status):
    output = solve(mode, expect=status)
    assert (tmp_path / "state.partial").exists() == (mode == "in mid-write")
    assert ("cannot write the checkpoint" in output) == (mode == "disk full")
    assert "evaluations 26" in solve("resume")
    resumed = (tmp_path / "history.csv").read_text()
    assert "evaluations 41" in solve("whole")
    assert (tmp_path / "history.csv").read_text() == resumed
