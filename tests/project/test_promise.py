"""What was written for a release, or stored by it, still works."""

import pytest
from helpers import ROOT, run

RELEASES = sorted(ROOT.glob("tests/data/*/program.py"))


@pytest.mark.parametrize("program", RELEASES, ids=lambda program: program.parent.name)
def test_a_releases_program_and_files(program, tmp_path):
    output = run("python", program, cwd=tmp_path)
    assert "all kept" in output
    # The models' command line prints those of Firedrake's caches too.
    # A guessed mass is meant to say so where it decides the answer.
    usual = "key collision", "a guessed time derivative has chosen", "warnings.warn("
    output = "".join(line for line in output.splitlines() if not any(w in line for w in usual))
    assert "SolverWarning" not in output and "warning:" not in output
