import json
import os
import signal
import subprocess
import sys
import warnings
from fnmatch import fnmatch

import pytest
from helpers import command, run
from matplotlib.image import imread
from petsc4py import PETSc

import snes_aa
from firedrake_models import cavity, plaplace
from firedrake_models.commands.cli import main, split_petsc_options
from firedrake_models.commands.experiments import STUDIES


def models(*words, **arguments):
    return run("python", "-m", "firedrake_models", *words, **arguments)


@pytest.fixture
def in_process(tmp_path, monkeypatch, capfd):
    """As `models` in ``tmp_path``, but with no PETSc options, and no wait for Firedrake to load."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", sys.argv[:1])
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def call(*words, expect=0):
        assert main([str(word) for word in words]) == expect
        return "".join(capfd.readouterr())

    return call


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def check_outputs_and_a_start_on_other_ranks(folder, in_process, words, key, options=()):
    first, second = folder / "two ranks", folder / "one"
    output = models(*words, *options, "--out", first, cwd=folder, ranks=2)
    (records,) = snes_aa.read_history(first / "history.csv")
    assert output.count("AA norm") == len(records) == summary(first)["iterations"] + 1
    assert summary(first)["residual_norm"] == records[-1].residual_norm
    assert imread(first / "solution.png").std() > 0.1
    assert "vtu" in (first / "solution.pvd").read_text()

    in_process(*words, "--out", second, "--start", first / "solution.h5")
    assert summary(second)["iterations"] <= 1
    assert summary(second)[key] == pytest.approx(summary(first)[key], abs=1e-7)
    return summary(first)


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (("plaplace", "--n", 8, "--p", 1.5), "u_max"),
        (("helmholtz", "--n", 100, "--k0", 1), "transmittance"),
    ],
)
def test_outputs_and_a_start_on_other_ranks(tmp_path, in_process, words, key):
    check_outputs_and_a_start_on_other_ranks(tmp_path, in_process, words, key)


def test_the_cavity_restarts_from_a_checkpoint_on_two_ranks(tmp_path, in_process):
    words = ("cavity", "--n", 2, "--re", 100)
    saving = ("-snes_aa_checkpoint", "state", "-snes_aa_checkpoint_interval", 8)
    whole = check_outputs_and_a_start_on_other_ranks(
        tmp_path, in_process, words, "centerline_u", saving
    )
    resuming = ("-snes_aa_checkpoint", "state", "-snes_aa_restart", "state")
    output = models(*words, *resuming, "--out", "resumed", cwd=tmp_path, ranks=2)
    resumed = summary(tmp_path / "resumed")
    assert output.count("AA norm") <= 9 < whole["iterations"] == resumed["iterations"]
    assert resumed["centerline_u"] == pytest.approx(whole["centerline_u"], abs=1e-8)


def test_a_start_from_another_mesh(tmp_path, in_process):
    words = ("plaplace", "--p", 1.5, "--out")
    in_process(*words, "coarse", "--n", 8)
    models(*words, "fine", "--n", 12, "--start", "coarse/solution.h5", cwd=tmp_path, ranks=2)
    fine, cold = summary(tmp_path / "fine"), plaplace.solve(n=12, p=1.5)
    assert fine["dofs"] == 13**2
    assert fine["u_max"] == pytest.approx(cold.summary["u_max"], abs=1e-7)
    first = snes_aa.read_history(tmp_path / "fine" / "history.csv")[0][0]
    assert first.residual_norm < cold.history[0].residual_norm / 5
    refusal = in_process("cavity", "--start", "coarse/solution.h5", expect=2)
    assert "is of plaplace, not cavity" in refusal


def test_a_continuation_that_was_cut_short_goes_on_with_another_mesh(tmp_path, in_process):
    flags = ("--n", 1, "--re", 200, "--continuation", "--max-solves", 3)
    with pytest.warns(snes_aa.SolverWarning, match="used up its solves"):
        in_process("cavity", *flags, "--out", "low", expect=1)
    reached = summary(tmp_path / "low")["path"]["parameter"]
    assert 0 < reached < 200
    flags = ("--n", 2, "--mirrored", "--re", 200, "--start", "low/solution.h5", "--continuation")
    output = models("cavity", *flags, "--out", ".", cwd=tmp_path, ranks=2)
    high, direct = summary(tmp_path), cavity.solve(n=2, re=200, mirrored=True).summary
    assert high["continuation"] == high["path"]["stages"][0]["parameter"] == reached
    assert output.count("continuation: ") == len(high["path"]["stages"])
    assert high["centerline_u"] == pytest.approx(direct["centerline_u"], abs=1e-7)
    assert len(snes_aa.read_history(tmp_path / "history.csv")[0]) == high["iterations"] + 1


@pytest.mark.parametrize("solver", ["python", "ngmres"])
def test_a_failed_solve_writes_its_history_and_says_so(tmp_path, solver):
    options = ("-snes_type", solver, "-snes_max_it", 3)
    assert "FAILED" in models("plaplace", "--n", 8, "--out", tmp_path, *options, expect=1)
    assert not summary(tmp_path)["converged"]
    assert len(snes_aa.read_history(tmp_path / "history.csv")[0]) == 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("plaplace", "--p", "1"), "--p: must be a number above 1"),
        (("plaplace", "--re", "5"), "unrecognized arguments: --re"),
        (("cavity", "--re", "nan"), "--re: must be"),
        (("helmholtz", "--n", "1.5"), "--n: must be an integer"),
        (("stokes",), "invalid choice"),
        (("plaplace", "-options_file", "none.txt"), "none.txt: No such file"),
        (("plot", "missing.csv"), "missing.csv"),
        (("plot", __file__), "not an snes-aa history"),
        (("plaplace", "--start", __file__), "not a whole solution.h5"),
        (("cavity", "--max-solves", 3), "--max-solves needs --continuation"),
        (("cavity", "--n", 600), "GiB, and there are"),
        (("helmholtz", "--n", 3 * 10**12), "--force"),
        (("reproduce", "plaplace", "--n", 10**6), "plaplace at --n 1000000 needs about"),
        (("plaplace", "--eps", "-1e-3"), "--eps: must be a number above 0, not -1e-3"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, words, cause):
    (line,) = models(*words, cwd=tmp_path, expect=2).splitlines()
    assert cause in line


def test_input_that_petsc_refuses_leaves_the_last_results_as_they_were(tmp_path, in_process):
    words = ("helmholtz", "--n", 50, "--k0", 1, "--eps", "-1e-3", "--out")
    in_process(*words, "$5_vs_$6")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for name, value in (("pc_type", "nosuch"), ("snes_max_it", "abc")):
        PETSc.Options()[name] = value
        assert value in in_process(*words, "$5_vs_$6", expect=2).splitlines()[-1]
        assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
        del PETSc.Options()[name]
    assert "cannot write" in in_process(*words, "$5_vs_$6/summary.json/below", expect=2)
    in_process(*words, "other")
    in_process("plot", "$5_vs_$6", "other")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_an_interrupted_run_says_how_to_resume_and_leaves_no_old_verdict(
    tmp_path, in_process, number
):
    in_process("helmholtz", "--n", 200, "--k0", 1, "--out", ".")
    words = ("helmholtz", "--n", 200, "--out", ".", "--start", "solution.h5", "-snes_aa_depth", 0)
    endless = command("python", "-m", "firedrake_models", *words, "-snes_max_it", 10**4)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": dict(os.environ)}
    with subprocess.Popen([*endless, "-snes_atol", "0"], text=True, **pipes) as process:
        next(line for line in process.stdout if line.startswith(" 30 AA"))
        process.send_signal(number)
        (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 128 + number and line.endswith("-snes_aa_restart checkpoint")
    assert summary(tmp_path / "previous")["converged"] and not list(tmp_path.glob("s*.*"))
    PETSc.Options().insertString("-snes_aa_restart checkpoint -snes_aa_depth 0 -snes_max_it 26")
    assert "  1 AA" not in in_process(*words[:-2], expect=1)
    assert summary(tmp_path)["iterations"] >= 26 and not (tmp_path / "previous").exists()


def test_a_bad_option_stops_every_rank(tmp_path):
    output = models("plaplace", "--n", 4, "-snes_aa_beta", 7, cwd=tmp_path, ranks=2, expect=2)
    assert output.count("-snes_aa_beta cannot be 7") == 1
    assert "Traceback" not in output


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_options_files_as_editors_save_them(tmp_path, encoding, newline):
    text = newline.join(["-snes_aa_depth 2", "# β is the damping", "-snes_aa_beta 0.75"])
    (tmp_path / "options.txt").write_bytes(text.encode(encoding))
    models(
        "plaplace", "--n", 4, "--p", 1.5, "--out", ".", "-options_file", "options.txt", cwd=tmp_path
    )
    last = snes_aa.read_history(tmp_path / "history.csv")[0][-1]
    assert (last.depth, last.beta) == (2, 0.75)


def test_flags_and_petsc_options_mix():
    words = ["helmholtz", "-snes_monitor", "--eps", "-0.1", "-ksp_rtol", "-1", "-info", "--n", "9"]
    assert split_petsc_options(words) == (
        ["helmholtz", "--eps", "-0.1", "--n", "9"],
        ["-snes_monitor", "-ksp_rtol", "-1", "-info"],
    )


@pytest.mark.parametrize("model", STUDIES)
def test_reproduce(tmp_path, in_process, model):
    study, folder = STUDIES[model], tmp_path / f"{model}-quick"
    # Enough runs for a panel of each figure.
    only = {"plaplace": "psi*d", "helmholtz": "m1*", "cavity": "re2500-[uhc]*"}[model]
    runs = [each for each in study.runs if fnmatch(each.name, only)]
    first = runs[0].name
    in_process("reproduce", model, "--quick", "--out", tmp_path, "--only", first)
    output = models("reproduce", model, "--quick", "--out", tmp_path, "--only", only)
    assert (output.count("already done"), output.count("running")) == (1, len(runs) - 1)
    assert "-snes_aa_" not in output
    for figure in study.figures:
        assert imread(folder / f"{model}-{figure}.png").std() > 0.05
    for each in runs:
        (records,) = snes_aa.read_history(folder / each.name / "history.csv")
        assert max(record.depth for record in records) <= each.options.get("depth", 1000)

    in_process("plot", folder / first, folder / runs[1].name / "history.csv")
    assert imread(tmp_path / "history.png").std() > 0.05


def test_reproduce_resumes_the_paper_s_variant_and_keeps_its_solution(
    tmp_path, in_process, monkeypatch
):
    words = (
        "reproduce",
        "cavity",
        "--like-paper",
        "--quick",
        "--only",
        "re2500-m50",
        "--out",
        tmp_path,
    )
    folder = tmp_path / "cavity-like-paper-quick" / "re2500-m50"

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("firedrake_models.commands.output.save_solution", interrupt)
        in_process(*words)
    assert (folder / "checkpoint").exists() and not (folder / "summary.json").exists()
    in_process(*words)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["moving_edges"] and summary["lifted"] and summary["iterations"] == 3
    assert summary["linear_iterations"] < 30, "it began again"
    assert (folder / "solution.h5").exists() and not (folder / "checkpoint").exists()
