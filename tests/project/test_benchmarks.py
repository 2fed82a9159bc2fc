"""The benchmarks count fairly, and their commands run."""

import re
import runpy
import sys

import numpy as np
import pytest
from helpers import Problem, run
from maps import diffusion
from mpi4py import MPI
from petsc4py import PETSc

from benchmarks import harness, maps, ordinary
from benchmarks.heuristics import HEURISTICS, RUNS
from benchmarks.maps import SUITE, kinsol, solvers
from benchmarks.measure import Meter


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def output(module, *words):
        monkeypatch.setattr(sys, "argv", ["", *map(str, words), "--out", str(tmp_path)])
        runpy.run_module(module, run_name="__main__")
        return capsys.readouterr().out

    return output


def test_a_third_of_the_maps_families_at_least_are_set_aside():
    families = {case.family: case.set_aside for case in SUITE}
    assert len(families) >= 30 and sum(families.values()) >= len(families) / 3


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


def test_the_maps_get_a_table_and_a_profile(command, tmp_path):
    command("benchmarks", "maps", "--only", "bratu load*", "--others")
    assert "| snes-aa | 2 |" in (tmp_path / "maps.md").read_text()
    assert (tmp_path / "profile.png").exists()


@pytest.mark.both_cores
def test_the_step_cost_table_has_a_row_for_each_case():
    output = run("python", "-m", "benchmarks.step_cost", "--case", 30000, 3, ranks=2)
    assert output.splitlines()[-1].startswith("| 30,000 | 3 |")


def test_time_to_solution_has_a_row_for_each_solver():
    output = run("python", "-m", "benchmarks.time_to_solution", "--n", 4, "--starts", 1)
    names = [row.split(" | ")[0] for row in output.splitlines()]
    assert {"| snes-aa", "| PETSc ngmres"} <= set(names)


def test_the_comparison_with_newton_checks_and_reports_each_solver(command):
    output = command("benchmarks", "steady", "--others", "--size", 100, "--only", "exponential*")
    # Undamped Newton overflows here; we and bt do not.
    assert re.search(r"\| exponential_conductivity \| [\d.]+ \| [\d.]+ \| fails \| – \|", output)
    assert "| the best peer for each |" in output


def test_the_table_of_right_answers(command):
    output = command("benchmarks", "hard", "--only", "diffusion_flame")
    assert re.search(r"\| diffusion_flame \| \d+ \| \w+ \| wrong \|", output)
    assert "| auto | 1 | 0 | 0 | 0 |" in command("benchmarks", "small", "--only", "boggs x1")


def test_some_of_the_ordinary_problems_are_set_aside():
    uses = [case.use for case in ordinary.GROUP.cases]
    assert len(ordinary.SCRIPTS) >= 30 and uses.count("aside") >= 0.3 * len(uses)


@pytest.mark.parametrize("variant", ordinary.VARIANTS)
@pytest.mark.parametrize("script", [ordinary.arrays.power_flow, ordinary.forms.obstacle])
def test_newton_takes_the_same_steps_negated_and_in_other_units(script, variant):
    found, as_written = (ordinary.outcome(script, each, "newtonls") for each in (variant, ""))
    assert found.verdict == "right" and found[:4] == as_written[:4]


def test_the_counts_are_the_callbacks_even_after_an_error():
    F, _, newton, _ = diffusion()
    with pytest.raises((ZeroDivisionError, PETSc.Error)), Meter().running():
        Problem(None, np.zeros(12), F=F, operator=lambda _: 1 / 0, snes_type="newtonls").solve()
    options = {"ksp_type": "preonly", "pc_type": "lu", "check_stability": "never"}
    problem = Problem(None, np.zeros(12), F=F, operator=newton, **options)
    with (meter := Meter()).running():
        problem.solve()
    calls = problem.operator_calls, len(problem.visited), problem.context.evaluations
    assert meter.outcome("right")[1:4] == calls


@pytest.mark.parametrize("name", HEURISTICS)
def test_each_heuristic_can_be_switched_off(name):
    assert set(HEURISTICS[name].runs) <= RUNS.keys()
    for patch in HEURISTICS[name].patches:
        with patch:
            pass


def test_the_ablation_shows_what_a_rule_wins(command, monkeypatch):
    cases = [case for case in maps.GROUP.cases if case.name.startswith("magnet")]
    monkeypatch.setitem(harness.GROUPS, "maps", maps.GROUP._replace(cases=cases))
    output = command("benchmarks.ablation", "--only", "escape", "--jobs", 1)
    (cells,) = (line.split(" | ") for line in output.splitlines() if line.startswith("| escape"))
    assert cells[2] == "3 of 3" and cells[3].startswith("3 (0 †): magnet")
