"""Bounds, objectives, domain errors and weights, in a SNES."""

import ctypes

import numpy as np
import pytest
from helpers import GIVEN, IS_COMPLEX, PLUGIN, WORLD, Problem, Reason, raises, vector
from maps import diffusion
from petsc4py import PETSc
from scipy.optimize import lsq_linear

import snes_aa
from snes_aa.petsc.compat import capi, members

pytestmark = pytest.mark.parallel

N = 30
PLACES = np.arange(1, N + 1) / (N + 1)
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0)
STIFFNESS, LOAD = DIFFERENCE.T @ DIFFERENCE, 40 * np.sin(2 * np.pi * PLACES) / N**2
LOWER, UPPER = -0.3 - (PLACES - 0.7) ** 2, np.where(PLACES < 0.5, 0.4, np.inf)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}


def picard(u):
    return DIFFERENCE.T @ ((1 + (abs(DIFFERENCE) @ u) ** 2)[:, None] * DIFFERENCE)


def obstacle(operator, how="vectors", has_operator=True, **options):
    given = operator if has_operator else None
    problem = Problem(
        None, np.ones(N), F=lambda u: operator(u) @ u - LOAD, operator=given, **options
    )
    bounds = vector(LOWER), vector(np.minimum(UPPER, PETSc.INFINITY))
    if how == "vectors":
        problem.snes.setVariableBounds(*bounds)
    else:

        def compute(_, *handles):
            pairs = zip(bounds, handles, strict=True)
            return max(capi.library.VecCopy(*map(ctypes.c_void_p, (v.handle, h))) for v, h in pairs)

        problem.callback = members.ComputeBounds(compute)
        capi.call("SNESVISetComputeVariableBounds", problem.snes, problem.callback)
    return problem


@pytest.mark.parametrize("how", ["vectors", "callback"])
@pytest.mark.parametrize(
    "options",
    [
        DIRECT,
        {"preset": "plain"},
        {"has_operator": False, "beta": 0.4},
        {f"npc_{name}": value for name, value in (PLUGIN | DIRECT).items()},
    ],
    ids=["ksp", "plain", "function", "npc"],
)
def test_a_string_between_obstacles(options, how):
    problem = obstacle(lambda _: STIFFNESS, how, snes_max_it=500, **options).solve()
    data = np.linalg.lstsq(DIFFERENCE.T, LOAD, rcond=None)[0]
    assert problem.reason > 0
    expected = lsq_linear(DIFFERENCE, data, (LOWER, UPPER), "bvls").x
    np.testing.assert_allclose(problem.solution, expected, atol=1e-6)
    assert (expected == LOWER).any() and (expected == UPPER).any()
    assert all((x >= LOWER).all() and (x <= UPPER).all() for x in problem.visited)


@pytest.mark.skipif(IS_COMPLEX, reason="vinewtonrsls is for real scalars")
def test_the_answer_is_that_of_vinewtonrsls():
    theirs = obstacle(picard, snes_type="vinewtonrsls", snes_linesearch_type="basic").solve()
    ours = obstacle(picard).solve()
    assert min(theirs.reason, ours.reason) > 0
    np.testing.assert_allclose(ours.solution, theirs.solution, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"newton_tol": 1}, "cannot be used with"), ({"npc_snes_type": "ksponly"}, "type ksponly")],
)
def test_what_cannot_keep_to_bounds_is_refused(options, message):
    problem = obstacle(picard, **options)
    with raises(snes_aa.SetupError, message):
        problem.solve()
    assert not problem.visited


def test_crossed_bounds_on_one_rank_are_an_error_on_all():
    problem = Problem(np.cos, np.zeros(4))
    problem.snes.setVariableBounds(vector([0, 0, 0, 2]), vector(np.ones(4)))
    with raises(snes_aa.SetupError, "above its upper"):
        problem.solve()


def test_an_objective_tames_newtons_steps():
    def solve(**options):
        problem = Problem(
            None,
            [9.0, -7.0, 3.0],
            F=lambda x: x / np.hypot(1, x),
            operator=lambda x: np.diag(np.hypot(1, x) ** -3),
            **DIRECT,
        )
        problem.snes.setObjective(
            lambda _, x: np.hypot(1, WORLD.allreduce(list(x.array_r.real))).sum()
        )
        return problem.solve()

    problem = solve()
    assert problem.reason > 0 and abs(problem.solution).max() < 1e-7
    assert "for the objective" in problem.events
    energies = [np.hypot(1, x.real).sum() for x in problem.visited]
    assert max(energies) == energies[0]


@pytest.mark.parametrize("where", ["function", "operator"])
def test_exceptions_that_mean_outside_the_domain(where):
    F, operator, _, solution = diffusion()

    def touchy(function, name):
        def call(x):
            if name == where and len(problem.visited) == 3:
                raise ZeroDivisionError("mine")
            return function(x)

        return call

    problem = Problem(
        None, np.zeros(12), F=touchy(F, "function"), operator=touchy(operator, "operator"), **GIVEN
    )
    with raises(ZeroDivisionError):
        problem.solve()
    assert problem.set(domain_errors="KeyError,ArithmeticError").solve().reason > 0
    np.testing.assert_allclose(problem.solution, solution, rtol=1e-6)
    assert "domain" in problem.events
    expected = getattr(
        Reason, f"DIVERGED_{'FUNCTION' if where == 'function' else 'JACOBIAN'}_DOMAIN"
    )
    assert problem.set(recovery=False).solve().reason == expected


@pytest.mark.parametrize("weights", ["auto", "given"])
def test_mixed_units_in_one_vector(weights):
    rates, load = np.array([0.5, 0.99, 0.1]), np.array([1e-2, 1e-5, 2e6])
    problem = Problem(lambda x: rates * x + load, np.zeros(3))
    snes_aa.configure(problem.snes, weights=vector(1 / load) if weights == "given" else weights)
    np.testing.assert_allclose(problem.solve().solution, load / (1 - rates), rtol=1e-6)
    assert problem.context.eigenvalue == pytest.approx(0.99, abs=1e-3)
