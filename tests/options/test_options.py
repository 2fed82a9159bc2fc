"""Options, their checks, and what the solver prints and writes."""

import os

import numpy as np
import pytest
from helpers import ROOT, WORLD, Problem, raises, warns_once
from maps import smooth_map
from petsc4py import PETSc

import snes_aa
from snes_aa.methods.anderson import damping, depth
from snes_aa.options import OPTIONS, text
from snes_aa.petsc import maps

pytestmark = pytest.mark.parallel


def problem(**options):
    return Problem(smooth_map(strength=0.3), np.zeros(40), **options)


def printed(capfd):
    return "".join(WORLD.allgather(capfd.readouterr().out))


@pytest.mark.parametrize(
    ("name", "value", "allowed"),
    [
        ("depth", "-1", "an integer, 0 or more"),
        ("depth", "2.5", "an integer"),
        ("depth", "inf", "an integer"),
        ("beta", "0", r"a number in \(0, 1\]"),
        ("beta", "nan", "a number"),
        ("beta", "0,5", "a number"),
        ("safeguard", "1", r"a number in \[0, 1\)"),
        ("condition_filter", "0.5", "or 0"),
        ("depth_policy", "phi", "auto, constant, psi, switch, unbounded"),
        ("recovery", "maybe", "true, false"),
        ("monitor", "binary:x", "ascii:file"),
        ("depth_min", "1000", "at most"),
    ],
)
def test_a_bad_value_is_refused_with_what_is_allowed(name, value, allowed):
    with raises(
        snes_aa.SetupError, f"-t\\d+_snes_aa_{name} cannot be {value}. Allowed: .*{allowed}"
    ):
        problem(**{name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": None}, "needs a value"),
        ({"history": None}, "needs a value"),
        ({"map": "npc"}, "needs an NPC"),
        ({"inner_product": "user"}, "needs a Mat or a Vec"),
        ({"inner_product": "h1"}, "needs a Firedrake problem"),
        ({"fields": "3"}, "there is no field 3"),
        ({"length_filter": 1e4, "safeguard": 0}, "cannot be 0 with"),
        ({"history": "/no/such/folder/h.csv"}, "cannot write the file"),
        ({"checkpoint": "/no/such/folder/state"}, "cannot write the checkpoint"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(options, message):
    with raises(snes_aa.SetupError, message):
        Problem(lambda x: pytest.fail("evaluated"), np.zeros(4), **options).solve()


def test_letter_case_does_not_matter():
    settings = problem(DEPTH_Policy="PSI", Recovery="False", preset="Plain").context.settings
    assert (settings.depth_policy, settings.recovery, settings.preset) == ("psi", False, "plain")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dept": 3}, "snes_aa_depth?"),
        ({"safegaurd": 0.1}, "snes_aa_safeguard?"),
        ({"depth_switch_tol": 0.1}, "snes_aa_depth_policy switch"),
        ({"depth_policy": "unbounded", "depth": 3}, "snes_aa_depth has no effect"),
        ({"preset": "plain", "drop": "forever"}, "snes_aa_safeguard or another filter"),
        ({"damping": "adaptive", "beta": 0.5}, "snes_aa_damping constant"),
    ],
)
def test_a_misspelt_or_idle_option_gets_one_warning(options, message):
    with warns_once(message):
        assert problem(**options).set().solve().reason > 0


def test_python_choices_outlive_set_from_options_but_yield_to_the_database():
    solver = problem(beta=0.5)
    snes_aa.configure(solver.snes, depth=2, beta=0.9)
    settings = solver.set().solve().context.settings
    assert (settings.depth, settings.beta) == (2, 0.5)
    with pytest.raises(snes_aa.SetupError, match="Did you mean depth"):
        snes_aa.configure(solver.snes, dept=2)
    with pytest.raises(snes_aa.SetupError, match="cannot be -2"):
        snes_aa.configure(solver.snes, depth=-2)
    assert solver.solve().context.settings.depth == 2


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_options_files(folder, newline):
    solver = problem()
    lines = ["# mine", "", "\t-@depth\t3  # few", '-@depth_policy "Constant" ', "-@recovery no"]
    content = newline.join([*lines, "-@beta 5E-1"]).replace("@", f"{solver.prefix}snes_aa_")
    if WORLD.rank == 0:
        (folder / "options").write_bytes(content.encode())
    WORLD.barrier()
    PETSc.Options().insertString(f"-options_file {folder / 'options'}")
    chosen = solver.set().context.settings
    assert (chosen.depth, chosen.depth_policy, chosen.beta) == (3, "constant", 0.5)
    assert not chosen.recovery


def test_the_table_help_view_and_docs_are_in_step(capfd):
    assert text.markdown_table() in (ROOT / "docs/options.md").read_text(encoding="utf-8")
    assert set(OPTIONS["depth_policy"].kind.names) == set(depth.POLICIES)
    assert set(OPTIONS["damping"].kind.names) == set(damping.RULES)
    assert set(OPTIONS["map"].kind.names) == {"auto", "ksp", *maps.MAPS}

    solver = problem(depth_policy="psi", snes_view=None).solve()
    view = printed(capfd)
    assert view.count("depth_policy: psi") == view.count("map in use: function") == 1
    assert "depth_switch_tol" not in view
    help_text = text.help_text(solver.context.settings)
    assert all(f"-{solver.prefix}snes_aa_{name} <" in help_text for name in OPTIONS)


def test_monitors_print_once_an_iteration(capfd):
    solver = problem(monitor=None, snes_monitor=None).solve()
    lines = printed(capfd).splitlines()
    ours = [line.split() for line in lines if "AA norm" in line]
    theirs = [line.split() for line in lines if "SNES Function norm" in line]
    assert [words[3] for words in ours] == [words[4] for words in theirs]
    np.testing.assert_allclose([float(words[3]) for words in ours], solver.norms)


def test_files_hold_every_solve(folder):
    (folder / "h.csv").write_text("stale") if WORLD.rank == 0 else None
    solver = problem(history=folder / "h.csv", monitor=f":{folder / 'm.txt'}")
    first = solver.solve().context.history
    second = solver.set().solve(np.ones(40)).context.history
    WORLD.barrier()
    assert snes_aa.read_history(folder / "h.csv") == [first, second]
    assert len((folder / "m.txt").read_text().splitlines()) == len(first + second) + 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_does_not_lose_the_solve():
    with warns_once("is incomplete"):
        assert problem(history="/dev/full").solve().reason > 0


def test_the_monitor_shows_both_norms_by_field_and_ends_with_the_counts(capfd):
    x = PETSc.Vec().createMPI(4, bsize=2)
    options = {"monitor": None, "monitor_fields": None, "operator": lambda _: 2 * np.eye(4), "x": x}
    solver = Problem(None, np.zeros(4), F=lambda x: 2 * x - [6, 0, 8, 0], **options).solve()
    first, of_field_0, *_, last = printed(capfd).splitlines()
    assert first.split()[3:6] == ["5.000000000000e+00", "F", "1.000e+01"]
    assert of_field_0.split() == ["field", "0:", "w", "5.000e+00", "F", "1.000e+01"]
    snes = solver.snes
    counts = snes.getFunctionEvaluations(), solver.operator_calls, snes.getLinearSolveIterations()
    assert last.strip() == "AA took {} residuals, {} operators, {} linear iterations".format(
        *counts
    )


@pytest.mark.parametrize(
    ("name", "meant"), [("rtol", "rtol"), ("maxiter", "max_it"), ("m", "aa_depth")]
)
def test_a_flag_of_another_solver_gets_the_right_hint(name, meant):
    with warns_once(f"_snes_{meant}?"):
        problem(**{name: 1})
