"""The plugin in a C program, through -python."""

import re
import shlex

import petsctools
import pytest
from helpers import ROOT, run

PLUGIN = ("-python", "-snes_type", "python")
PLUGIN += ("-snes_python_type", "snes_aa.AndersonSNES")


PRE_CHECK = """
static PetscErrorCode announce(SNESLineSearch search, Vec x, Vec y, PetscBool *changed, void *data)
{
  PetscInt size;
  *changed = PETSC_FALSE;
  PetscCall(VecGetSize(x, &size));
  return PetscPrintf(PETSC_COMM_WORLD, "checked on %d\\n", (int)size);
}
"""


def compiled(source, path):
    roots = petsctools.get_petsc_dirs()
    flags = [f"{flag}{root}/lib" for root in roots for flag in ("-L", "-Wl,-rpath,")]
    flags += [f"-I{root}/include" for root in roots]
    run("mpicc", source, "-o", path, *flags, "-lpetsc", "-lm")
    return path


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return compiled(ROOT / "docs/conduction.c", tmp_path_factory.mktemp("c") / "conduction")


def results(output):
    assert "ERROR" not in output
    return {name: float(value) for name, value in re.findall(r"^([a-z ]+): (\S+)$", output, re.M)}


@pytest.mark.parametrize("ranks", [1, 2])
def test_it_converges_faster_than_picard(program, ranks):
    ours = results(run(program, *PLUGIN, ranks=ranks))
    picard = results(run(program, "-snes_linesearch_type", "basic"))
    assert ours["error"] < 1e-6
    assert ours["iterations"] < picard["iterations"]
    assert ours["linear iterations"] == ours["iterations of the ksp"] > 0


@pytest.mark.parametrize(
    "options",
    [
        ("-snes_grid_sequence", 2),
        ("-snes_aa_newton_tol", 0.1),
        ("-npc_snes_type", "ksponly"),
        ("-snes_aa_field_weights", "-snes_aa_fields", "u"),
    ],
    ids=lambda options: options[0],
)
def test_with_other_options(program, options):
    assert results(run(program, *PLUGIN, *options))["error"] < 1e-6


def test_help_and_log_view(program):
    output = run(program, *PLUGIN, "-help", "-log_view", "-options_left", "-snes_aa_depth", 3)
    assert output.count("-snes_aa_depth <3>") == 1
    assert "There are no unused options" in output
    for event in ("Map", "Orthog", "Fit", "Combine"):
        assert re.search(rf"^SNESAA{event} +[1-9]", output, re.M)


def test_a_bad_option_is_named(program):
    output = run("sh", "-c", '! "$@"', "sh", program, *PLUGIN, "-snes_aa_depth", "deep")
    assert "-snes_aa_depth cannot be deep" in output


def test_the_shim_gives_it_the_short_option(program, tmp_path):
    advice = run("python", "-m", "snes_aa.shim", tmp_path / "new folder")
    options = shlex.split(advice.partition(": ")[2])
    output = run(program, *options, "-snes_aa_monitor", ranks=2)
    assert "AA norm" in output and results(output)["error"] < 1e-6


def test_with_the_shim_a_check_that_comes_before_the_options_is_called_on_each_grid(tmp_path):
    source, options = (ROOT / "docs/conduction.c").read_text(), "PetscCall(SNESSetFromOptions"
    setting = """SNESLineSearch search;
    PetscCall(SNESGetLineSearch(snes, &search));
    PetscCall(SNESLineSearchSetPreCheck(search, announce, NULL));"""
    source = source.replace("int main", PRE_CHECK + "int main").replace(options, setting + options)
    (tmp_path / "checked.c").write_text(source)
    shim = shlex.split(run("python", "-m", "snes_aa.shim", tmp_path).partition(": ")[2])
    program = compiled(tmp_path / "checked.c", tmp_path / "checked")
    output = run(program, *shim, "-snes_grid_sequence", 2)
    assert set(re.findall(r"checked on (\d+)", output)) == {"33", "65", "129"}
