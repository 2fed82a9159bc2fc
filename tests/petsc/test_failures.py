"""A solve that fails says why on every rank, and loses nothing."""

import gc
import sys
import weakref

import numpy as np
import pytest
from helpers import (
    GIVEN,
    NAN_REASON,
    WORLD,
    Problem,
    Reason,
    call_c,
    fill,
    matrix,
    raises,
    vector,
    warns_once,
)
from maps import diffusion, smooth_map
from petsc4py import PETSc

import snes_aa

pytestmark = pytest.mark.parallel
presets = pytest.mark.parametrize("preset", ["plain", "default"])
F, PICARD, _, SOLUTION = diffusion()


def breaking(function, after, spoil):
    """``function``, with ``spoil`` applied to its results from some call on."""
    calls = []

    def broken(x):
        calls.append(None)
        return spoil(function(x)) if len(calls) > after else function(x)

    return broken


def assert_holds_best(problem, after):
    best = np.argmin([np.linalg.norm(F(x)) for x in problem.visited[:after]]) if after else 0
    np.testing.assert_array_equal(problem.solution, problem.visited[best])


@presets
@pytest.mark.parametrize("after", [0, 1, 6])
@pytest.mark.parametrize("operator", [None, PICARD], ids=["function", "ksp"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_or_inf_on_one_rank(value, operator, after, preset):
    spoilt = breaking(F, after, lambda f: np.append(f[:-1], value))
    problem = Problem(None, np.zeros(12), F=spoilt, operator=operator, preset=preset).solve()
    assert problem.reason == NAN_REASON
    assert_holds_best(problem, after)


@presets
@pytest.mark.parametrize("kind", ["Function", "Jacobian"])
def test_domain_error_on_one_rank(kind, preset):
    def complain(value):
        if WORLD.rank == WORLD.size - 1:
            call_c(f"SNESSet{kind}DomainError", problem.snes)
        return value

    function = breaking(F, 3, complain) if kind == "Function" else F
    operator = breaking(PICARD, 3, complain) if kind == "Jacobian" else PICARD
    problem = Problem(None, np.zeros(12), F=function, operator=operator, preset=preset)
    assert problem.solve().reason == getattr(Reason, f"DIVERGED_{kind.upper()}_DOMAIN")
    assert_holds_best(problem, 3)


@presets
def test_failed_linear_solve(preset):
    operator = breaking(PICARD, 3, lambda A: A * np.nan)
    problem = Problem(None, np.zeros(12), F=F, operator=operator, preset=preset).solve()
    assert problem.reason == Reason.DIVERGED_LINEAR_SOLVE
    assert_holds_best(problem, 3)


def test_linear_failures_that_the_user_allows():
    problem = Problem(None, np.zeros(12), F=F, operator=PICARD, ksp_max_it=4)
    assert problem.solve().reason == Reason.DIVERGED_LINEAR_SOLVE
    assert problem.set(snes_max_linear_solve_fail=1000).solve().reason > 0
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


@presets
def test_failed_npc(preset):
    options = {"npc_snes_type": "newtonls", "npc_pc_type": "jacobi", "npc_ksp_max_it": 1}
    problem = Problem(None, np.zeros(12), F=F, operator=PICARD, preset=preset, **options)
    assert problem.solve().reason == Reason.DIVERGED_INNER
    assert not problem.solution.any()


def test_one_bad_evaluation_is_survived_only_with_recovery():
    def flaky(x):
        return F(x) * (np.nan if len(problem.visited) == 4 else 1)

    problem = Problem(None, np.zeros(12), F=flaky, operator=PICARD, **GIVEN)
    assert problem.solve().reason > 0
    assert "NaN or Inf" in problem.events
    assert problem.set(recovery=False).solve().reason == NAN_REASON


@pytest.mark.parametrize(
    ("g", "start"),
    [(np.sqrt, 0.01), *((lambda x: x - np.arctan(x), x) for x in (10.0, 25.0, 99.0))],
)
def test_the_plain_method_fails_honestly_where_it_needs_recovery(g, start):
    problem = Problem(g, start, preset="plain", depth=1, snes_max_it=500).solve()
    assert problem.reason < 0
    assert np.isfinite(problem.solution).all()


@presets
def test_divergence_leaves_the_best_iterate(preset):
    problem = Problem(lambda x: 3 * x + 1, [0.0, 1.0], preset=preset, depth=0).solve()
    assert problem.reason == Reason.DIVERGED_DTOL
    np.testing.assert_array_equal(problem.solution, [0, 1])


@pytest.mark.parametrize("where", ["function", "jacobian", "npc", "newton", "monitor"])
def test_an_exception_comes_through_and_the_solver_works_again(where):
    armed = [True]

    def explode(value=None):
        if armed and (where != "newton" or "newton" in problem.column("phase")):
            armed.clear()
            raise KeyError("mine")
        return value

    options = {
        "npc": {"npc_snes_type": "ksponly", "npc_pc_type": "jacobi"},
        "newton": {"newton_tol": 1.0},
    }
    function = breaking(F, 2, explode) if where in ("function", "npc", "newton") else F
    operator = breaking(PICARD, 2, explode) if where == "jacobian" else PICARD
    problem = Problem(None, np.zeros(12), F=function, operator=operator, **options.get(where, {}))
    if where == "monitor":
        problem.snes.setMonitor(lambda _, k, norm: k < 2 or explode())
    with raises(KeyError, "mine"):
        problem.solve()
    assert problem.reason <= 0
    assert problem.solve().reason > 0
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


def test_the_users_floating_point_settings_hold_in_callbacks():
    problem, seen = Problem(smooth_map(), np.zeros(40)), []
    problem.snes.setMonitor(lambda *_: seen.append(np.geterr()["invalid"]))
    with np.errstate(all="raise"):
        assert problem.solve().reason > 0
    assert set(seen) == {"raise"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrix(np.eye(5)), "has size 5, but the solution has size 4"),
        (lambda: matrix(np.ones((4, 3))), "has size 3"),
        (lambda: vector(np.ones(3)), "has size 3"),
        (lambda: vector([1, 1, 1, -1]), "indefinite"),
        (lambda: vector([1, 1, 1, np.nan]), "NaN"),
        (lambda: vector(np.zeros(4)), "is zero"),
        (lambda: matrix(np.diag([1.0, 1, 1, -1])), "indefinite"),
        (lambda: matrix(2 * np.eye(4) - np.ones((4, 4))), "indefinite"),
        (lambda: matrix(2 * np.ones((4, 4)) - np.eye(4)), "indefinite"),
        (lambda: matrix(np.triu(np.ones((4, 4)))), "not symmetric"),
        (lambda: np.ones(4), "must be a Mat or a Vec, not this ndarray"),
    ],
)
def test_bad_inner_products(make, message):
    problem = Problem(lambda x: np.array([0.1, 0.3, 0.6, 0.9]) * x + 1, np.zeros(4))
    snes_aa.configure(problem.snes, inner_product=make())
    with raises(snes_aa.InnerProductError, message):
        problem.solve()


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"depth_policy": lambda _: -1}, "returned -1"), ({"damping": lambda _: 2}, "returned 2")],
)
def test_bad_callables(choice, message):
    problem = Problem(smooth_map(), np.zeros(40))
    snes_aa.configure(problem.snes, **choice)
    with raises(snes_aa.SetupError, message):
        problem.solve()


def test_the_window_slides_at_the_memory_limit():
    options = {"preset": "plain", "snes_max_it": 30}
    problem = Problem(smooth_map(), np.zeros(40), depth_policy="unbounded", **options)
    with warns_once("window now slides: the depth is no longer unbounded"):
        problem.set(memory_limit=0.01).solve().solve()
    depth = max(problem.column("depth"))
    assert 3 < depth < 14
    constant = Problem(smooth_map(), np.zeros(40), depth=depth, **options).solve()
    np.testing.assert_allclose(problem.norms, constant.norms)


def test_a_thousand_solves_and_destroys_leak_nothing():
    weights = vector(np.ones(2))

    def cycle():
        snes = PETSc.SNES().create()
        snes.setFunction(lambda _, x, f: fill(f, 0).axpy(0.5, x), weights.duplicate())
        snes.setType("python")
        snes.setPythonType("snes_aa.AndersonSNES")
        snes_aa.configure(snes, inner_product=weights)
        x = weights.copy()
        snes.solve(None, x)
        context = weakref.ref(snes.getPythonContext())
        snes.destroy()
        return context, x

    def blocks_after(count):
        for _ in range(count):
            context, x = cycle()
        assert context() is None
        assert x.getRefCount() == 1
        gc.collect()
        return sys.getallocatedblocks()

    # Python's own caches take a few hundred. One leaked object a solve would take a thousand.
    before = blocks_after(1)
    assert blocks_after(1000 if WORLD.size == 1 else 20) - before < 800
