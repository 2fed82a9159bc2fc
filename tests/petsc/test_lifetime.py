"""What a SNES must keep when its options are read again, or the garbage collector runs."""

import gc
import random

import numpy as np
import pytest
from helpers import NAMES, ROOT, fill, run, set_options, vector
from petsc4py import PETSc

import snes_aa

by_both_names = pytest.mark.parametrize("name", NAMES)


def cosine(snes):
    """Returns its solve."""
    x = vector(np.zeros(4))
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r - np.cos(x.array_r)), x.duplicate())
    return lambda: snes.solve(None, fill(x, 0))


def counting(calls):
    return lambda x, step: calls.append(1) or False


@pytest.mark.parallel
@by_both_names
@pytest.mark.parametrize("seed", range(3))
def test_a_check_lasts_through_any_sequence_of_requests_for_our_type(name, seed):
    snes, choose = PETSc.SNES().create(), random.Random(seed).choice
    solve, calls = cosine(snes), []
    set_options(**NAMES[name])
    # PETSc's own types keep a check that was set before they were.
    snes.setLineSearchPreCheck(counting(calls))
    snes.setType("aa") if seed else snes.setFromOptions()
    for _ in range(12):
        choose([snes.setFromOptions, snes.setUp, lambda: snes.setType("aa")])()
        if choose([False, False, True]):
            snes.setLineSearchPreCheck(counting(calls := []))
        calls.clear()
        solve()
        assert len(calls) == snes.its > 0


@pytest.mark.parallel
def test_a_check_that_was_removed_under_another_type_does_not_come_back():
    snes, calls = PETSc.SNES().create(), []
    solve = cosine(snes)
    snes.setType("aa")
    snes.setLineSearchPreCheck(counting(calls))
    snes.setType("nrichardson")
    snes.setLineSearchPreCheck(None)
    snes.setType("aa")
    solve()
    assert snes.getConvergedReason() > 0 and not calls


@by_both_names
def test_the_choices_outlive_a_wrapper_that_the_collector_frees(name):
    ts = PETSc.TS().create()
    set_options(**NAMES[name])
    cycle = [ts.getSNES()]
    cycle.append(cycle)
    cycle[0].setFromOptions()
    snes_aa.configure(cycle[0], depth=3)
    del cycle
    gc.collect()
    snes_aa.configure(snes := ts.getSNES(), beta=0.9)
    cosine(snes)()
    settings = snes.getPythonContext().settings
    assert (settings.depth, settings.beta) == (3, 0.9)


IN_CYCLES = """
import gc, itertools, weakref
import numpy as np
from helpers import NAMES, PETSc, Problem
from maps import diffusion

gc.freeze()
F, PICARD, *_ = diffusion(6, 30.0)
modes = {}, {"snes_aa_operator": "auto"}, {"newton_tol": 0.1}, {"snes_max_it": 1}
for name, mode, order in itertools.product(NAMES, modes, itertools.permutations(range(3))):
    problem = Problem(None, np.zeros(6), F=F, operator=PICARD, **NAMES[name], **mode).solve()
    context, problem.cycle = weakref.ref(problem.context), problem
    parts = problem.snes.getAttr("snes_aa"), problem.snes.getDict(), problem
    # One collection lines up the survivors as it reaches them, and the next clears them so.
    held = [parts[place] for place in order]
    del problem, parts
    gc.collect()
    del held
    gc.collect()
    PETSc.garbage_cleanup()
    assert context() is None
"""


def test_a_solver_in_a_reference_cycle_is_freed_in_any_order():
    assert "Error" not in run("python", "-c", IN_CYCLES, cwd=ROOT / "tests")
