"""The other tests again: on several ranks, and on Debian's old, complex PETSc."""

from pathlib import Path

import pytest
from helpers import ROOT, run

PLUGIN = [f"tests/{folder}" for folder in ("petsc", "options", "files", "loops")]
# The tests in which the layout matters most, for three ranks and for the second build on two.
UNEVEN = [
    "tests/files",
    "tests/loops",
    "tests/petsc/test_hosts.py",
    "tests/petsc/test_constraints.py",
]
PYTEST = ("-m", "pytest", "-q", "-x", "--color=no", "-m", "parallel", "-p", "no:cacheprovider")
# The main run has every variant, and so has that on three ranks.
SOME = "--variants=3"


@pytest.mark.parametrize(
    ("ranks", "paths"),
    [(2, [SOME, *PLUGIN]), (2, [SOME, "tests/firedrake", "tests/models"]), (3, UNEVEN)],
    ids=["2-plugin", "2-firedrake", "3-plugin"],
)
@pytest.mark.both_cores
def test_on_several_ranks(ranks, paths):
    assert run("python", *PYTEST, *paths, ranks=ranks, cwd=ROOT).count(" passed") == ranks


def test_the_method_and_loops_on_arrays_need_no_petsc_or_mpi():
    script = """if True:
        import sys, pytest
        sys.modules.update(dict.fromkeys(["petsc4py", "mpi4py", "firedrake"]))
        sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]]))"""
    paths = (
        "tests/anderson",
        "--ignore=tests/anderson/test_long_sequences.py",
        "tests/checks",
        "tests/ladder",
        "tests/loops/test_arrays.py",
        "tests/loops/test_structures.py",
    )
    assert " passed" in run("python", "-c", script, *paths, cwd=ROOT)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.both_cores)])
def test_on_debians_complex_petsc(ranks):
    builds = sorted(Path("/usr/lib/petscdir").glob("petsc*/*-complex/lib/python3/dist-packages"))
    if not builds:
        pytest.skip("needs Debian's python3-petsc4py-complex, which scripts/run installs")
    env = {"PETSC_DIR": str(builds[0].parents[2]), "PYTHONPATH": f"{ROOT}:{builds[0]}"}
    paths = [SOME, *PLUGIN] if ranks == 1 else [*UNEVEN, "tests/petsc/test_agreement.py"]
    output = run("/usr/bin/python3", *PYTEST, "-rs", *paths, ranks=ranks, cwd=ROOT, env=env)
    assert output.count(" passed") == ranks
    assert "needs complex scalars" not in output
    # A solver that is still alive at exit must not crash this petsc4py.
    script = "from helpers import *; kept = Problem(np.cos, [0.0], snes_type='aa').solve().snes"
    run("/usr/bin/python3", "-c", script, ranks=ranks, cwd=ROOT / "tests", env=env)
