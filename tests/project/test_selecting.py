"""The ways to select the SNES type, each in a process of its own."""

import pytest
from helpers import run

SOLVE = """
import numpy as np
def solve(prefix, **options):
    snes, x = PETSc.SNES().create(), PETSc.Vec().createMPI(4)
    snes.setOptionsPrefix(prefix)
    for name, value in options.items():
        PETSc.Options(prefix)[name] = value
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r - np.cos(x.array_r)), x.duplicate())
    for _ in range(2):
        snes.setFromOptions()
        x.set(0)
        snes.solve(None, x)
    assert np.allclose(x.array, 0.7390851332) and snes.getPythonContext().history
    return snes
"""
ORDERS = {
    "ours first": "import snes_aa, sys; assert 'petsc4py' not in sys.modules; "
    "from petsc4py import PETSc",
    "ours, then init": "import snes_aa, petsc4py; petsc4py.init([]); from petsc4py import PETSc",
    "between": "import petsc4py, petsc4py.lib, snes_aa; from petsc4py import PETSc",
    "ours last": "from petsc4py import PETSc; import snes_aa",
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_short_option_works_in_any_order_of_import(order):
    checks = """
assert solve("a_", snes_type="aa", snes_aa_depth=3, snes_max_it=50).max_it == 50
snes = solve("b_", snes_type="python", snes_aa_depth_policy="psi")
assert snes.getPythonContext().settings.depth_policy == "psi" and snes.max_it == 10_000

class Other:
    def solve(self, snes, b, x):
        snes.setConvergedReason(2)

for options in ({"snes_python_type": "__main__.Other", "snes_aa_depth": 3}, {}):
    other, database = PETSc.SNES().create(), PETSc.Options(f"c{len(options)}_")
    other.setOptionsPrefix(database.prefix)
    for name, value in (options | {"snes_type": "python"}).items():
        database[name] = value
    other.setFromOptions()
    assert isinstance(other.getPythonContext(), Other if options else type(None))
    assert other.max_it == 50
"""
    run("python", "-c", ORDERS[order] + SOLVE + checks)


def test_the_package_s_name_selects_us_with_no_import():
    check = 'solve("", snes_type="python", snes_python_type="snes_aa")'
    run("python", "-c", f"from petsc4py import PETSc{SOLVE}{check}")


def test_what_is_missing_is_named():
    script = """if True:
        import pydoc, sys
        sys.modules.update(dict.fromkeys(["petsc4py", "mpi4py", "ufl"]))
        import snes_aa
        from snes_aa import *
        assert "fixed_point" in pydoc.render_doc(snes_aa) and snes_aa.__version__
        for name in (AndersonSNES, picard):
            try:
                name()
            except ImportError as error:
                print(error)"""
    output = run("python", "-c", script)
    assert "AndersonSNES needs petsc4py and mpi4py" in output and "picard needs ufl" in output


def test_the_paper_is_cited_once():
    script = "import snes_aa, sys, petsc4py; petsc4py.init(sys.argv); from petsc4py import PETSc\n"
    script += "for _ in range(2): PETSc.SNES().create().setType('aa')"
    assert run("python", "-c", script, "-citations").count("10.1093/imanum/draa095") == 1
