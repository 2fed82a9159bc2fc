"""The benchmarks count fairly, and their commands run."""

import re
import runpy
import sys

import numpy as np
import pytest
from helpers import run
from mpi4py import MPI

from benchmarks import kinsol, solvers
from benchmarks.problems import SUITE


def test_six_families_are_set_aside():
    families = {case.family: case.set_aside for case in SUITE}
    assert len(SUITE) >= 30
    assert sum(families.values()) == 6 < len(families) / 3


@pytest.mark.parametrize("peer", ["PETSc anderson", "KINSOL"])
def test_peers_that_use_the_papers_method_get_the_same_map(peer):
    (case,) = (case for case in SUITE if case.name == "h_equation c=0.99")
    g, start = case.build(**case.arguments)
    theirs, ours = solvers.Referee(g), solvers.Referee(g)
    solvers.PEERS[peer](theirs, start, 2)
    solvers.run_snes(ours, start, solvers.PLUGIN | {"snes_aa_preset": "plain", "snes_aa_depth": 2})
    assert theirs.solved_in == ours.solved_in == len(ours.norms)
    np.testing.assert_allclose(theirs.norms, ours.norms, rtol=1e-3)


@pytest.mark.parametrize("variant", kinsol.ORTHOGONALISATIONS)
def test_kinsol_takes_the_same_steps_with_the_optimised_kernels(variant):
    rates = np.linspace(-0.9, 0.99, 101)

    def iterates(comm):
        seen = []

        def g(x, out):
            seen.append(x.copy())
            out[:] = rates * np.sin(x) + 1
            return len(seen) < 12

        kinsol.solve(g, np.zeros(101), 4, variant, comm)
        return seen

    optimised = iterates(MPI.COMM_SELF)
    assert len(optimised) == 12
    np.testing.assert_allclose(optimised, iterates(None), rtol=1e-8)


def test_the_suite_writes_its_table_and_profile(tmp_path):
    flags = ("--only", "bratu load*", "--variants", "--out", tmp_path, "--jobs", 1)
    run("python", "-m", "benchmarks.suite", *flags)
    assert "| snes-aa | 2 |" in (tmp_path / "results.md").read_text()
    assert (tmp_path / "profile.png").exists()


@pytest.mark.both_cores
def test_the_step_cost_table_has_a_row_for_each_case():
    output = run("python", "-m", "benchmarks.step_cost", "--case", 2000, 3, ranks=2)
    assert output.splitlines()[-1].startswith("| 2,000 | 3 |")


def test_time_to_solution_has_a_row_for_each_solver():
    output = run("python", "-m", "benchmarks.time_to_solution", "--n", 4, "--starts", 1)
    names = [row.split(" | ")[0] for row in output.splitlines()]
    assert {"| snes-aa", "| PETSc ngmres"} <= set(names)


def test_the_comparison_with_newton_checks_and_reports_each_solver(tmp_path):
    flags = ("--size", 100, "--only", "exponential*", "--out", tmp_path)
    output = run("python", "-m", "benchmarks.against_newton", "steady", "--others", *flags)
    # Undamped Newton overflows here; we and bt do not.
    assert re.search(r"\| 1 \| [\d.]+ \| [\d.]+ \| bt \|", output)
    assert "Our time over the best other" in output


def test_the_table_of_right_answers(tmp_path, monkeypatch, capsys):
    for words in (("problems", "--only", "diffusion_flame"), ("small", "--only", "boggs x1")):
        monkeypatch.setattr(sys, "argv", ["", *words, "--out", str(tmp_path)])
        runpy.run_module("benchmarks.right_answers", run_name="__main__")
    output = capsys.readouterr().out
    assert re.search(r"\| diffusion_flame \| \d+ \| \w+ \| wrong \|", output)
    assert "| solved, of 1 | 1 | 1 |" in output
