"""The other tests again: on several ranks, and on Debian's old, complex PETSc."""

from pathlib import Path

import pytest
from helpers import ROOT, run

PYTEST = ("-m", "pytest", "-q", "-x", "--color=no", "-m", "parallel", "-p", "no:cacheprovider")


@pytest.mark.parametrize(("ranks", "folders"), [(2, ("plugin", "models")), (3, ("plugin",))])
def test_on_several_ranks(ranks, folders):
    paths = (f"tests/{folder}" for folder in folders)
    # Other tests may be running, so a waiting rank must give up its core.
    env = {"OMPI_MCA_mpi_yield_when_idle": "1"}
    assert run("python", *PYTEST, *paths, ranks=ranks, cwd=ROOT, env=env).count(" passed") == ranks


@pytest.mark.parametrize("ranks", [1, 2])
def test_on_debians_complex_petsc(ranks):
    builds = sorted(Path("/usr/lib/petscdir").glob("petsc*/*-complex/lib/python3/dist-packages"))
    if not builds:
        pytest.skip("needs Debian's python3-petsc4py-complex, which scripts/run installs")
    env = {"PETSC_DIR": str(builds[0].parents[2]), "PYTHONPATH": f"{ROOT}:{builds[0]}"}
    output = run("/usr/bin/python3", *PYTEST, "-rs", "tests/plugin", ranks=ranks, cwd=ROOT, env=env)
    assert output.count(" passed") == ranks
    assert "needs complex scalars" not in output
    # A solver that is still alive at exit must not crash this petsc4py.
    script = "from helpers import *; kept = Problem(np.cos, [0.0]).solve().snes"
    run("/usr/bin/python3", "-c", script, ranks=ranks, cwd=ROOT / "tests", env=env)
