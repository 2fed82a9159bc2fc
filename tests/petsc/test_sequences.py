"""What is carried from solve to solve: the predictor, factors under bounds, and memory."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from helpers import Problem, vector
from maps import diffusion
from scipy.optimize import lsq_linear

from snes_aa.methods.predictor import Predictor

pytestmark = pytest.mark.parallel

DIRECT = {"ksp_type": "preonly", "pc_type": "redundant", "snes_aa_operator": "auto"}
LU = DIRECT | {"pc_type": "lu"}
STEADY, _, NEWTON, SOLUTION = diffusion(12, 300.0)


def sweep(F, jacobian, start, values, **options):
    """The solution for each value of F's parameter, each from the last."""
    now, solutions, events, iterations = [None], [np.array(start, float)], "", 0
    problem = Problem(
        None, start, F=lambda x: F(x, now[0]), operator=lambda x: jacobian(x, now[0]), **options
    )
    for now[0] in values:
        assert problem.solve(solutions[-1]).reason > 0
        solutions.append(problem.solution.real)
        events, iterations = events + problem.events, iterations + problem.snes.its
    return np.array(solutions[1:]), events, iterations


def test_the_predictor_saves_steps_and_the_tolerance_is_still_the_guess_s():
    def F(u, t):
        return STEADY(u) - STEADY(t * SOLUTION)

    times = 0.5 + 0.4 * np.sin(np.arange(25) / 8)
    arguments = F, lambda u, _: NEWTON(u), 0.45 * SOLUTION, times
    found, events, iterations = sweep(*arguments, **DIRECT)
    _, without, more = sweep(*arguments, reuse=0, **DIRECT)
    np.testing.assert_allclose(found, np.outer(times, SOLUTION), rtol=1e-6)
    assert events.count("predicted") > 15 and "predicted" not in without
    assert iterations < 0.8 * more


@pytest.mark.filterwarnings("ignore::snes_aa.SolverWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_predictor_does_not_choose_the_root(seed):
    """Two roots nearly cross. Extrapolation would run on, from the upper to the lower."""
    random = np.random.default_rng(seed)
    slopes, gaps = 10 ** random.uniform(-2, 0, 3), 10 ** random.uniform(-3, -1, 3)
    crossings = random.uniform(-0.5, 0.5, 3)

    def upper(t):
        return slopes * np.hypot(t - crossings, gaps)

    times = np.linspace(-1, 1, random.integers(12, 30))
    t, predicted = -1.1, []
    problem = Problem(
        None,
        upper(t),
        F=lambda x: x**2 - upper(t) ** 2,
        operator=lambda x: np.diag(2 * x),
        **DIRECT,
    )
    for before, t in pairwise(times):  # noqa: B007
        # With a current Jacobian, w is Newton's step, which keeps to the upper root.
        problem.snes.getJacobian()[0].zeroEntries()
        if problem.solve(upper(before)).reason > 0 and "predicted" in problem.events:
            predicted.append(problem.visited[1].real)
    assert len(predicted) > 2 and np.min(predicted) > 0


@pytest.mark.parametrize("ceiling", [1e3, 0.9, 0.2], ids=["never active", "some", "most"])
def test_bounds_keep_their_factors(ceiling):
    size, load = 40, [0.0]
    matrix = 2.1 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    problem = Problem(
        None, np.zeros(size), F=lambda x: matrix @ x - load[0], operator=lambda _: matrix, **DIRECT
    )
    if problem.snes.comm.size == 1:
        problem.set(**LU)
    problem.snes.setVariableBounds(vector(np.zeros(size)), vector(np.full(size, ceiling)))
    root, built = np.linalg.cholesky(matrix), []
    for load[0] in np.linspace(0.1, 0.11, 8):
        assert problem.solve(problem.solution).reason > 0
        target = np.linalg.solve(root, np.full(size, load[0]))
        exact = lsq_linear(root.T, target, (0, ceiling), "bvls", tol=1e-14).x
        np.testing.assert_allclose(problem.solution, exact, rtol=1e-6)
        built.append((problem.context.operators, problem.snes.its))
    operators, steps = np.sum(built[1:], 0)
    assert operators <= (steps / 2 if ceiling == 0.9 else 1)
    if problem.snes.comm.size == 1:
        assert (problem.snes.ksp.getOperators()[0].size[0] < size / 2) == (ceiling < 1)
    # Another solver finds a KSP that takes the whole matrix.
    problem.snes.setType("ksponly")
    problem.snes.ksp.setOperators(problem.snes.getJacobian()[0])
    problem.snes.ksp.solve(vector(np.ones(size)), problem.x)
    np.testing.assert_allclose(matrix @ problem.solution, 1)


def test_the_history_is_freed_when_a_solve_ends():
    size = 20_000
    rates = np.linspace(0, 0.999, size)
    problem = Problem(lambda x: rates * x + 1, np.zeros(size), snes_max_it=60, diagnose="off")
    tracemalloc.start()
    problem.solve()
    problem.visited.clear()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    vector_bytes = 8 * size / problem.snes.comm.size
    assert held < 25 * vector_bytes and peak > 120 * vector_bytes


def test_old_columns_do_not_lead_a_trace_species_across_zero(monkeypatch):
    """Robertson's reactions, in steps that have no prediction."""
    monkeypatch.setattr(Predictor, "step", lambda *_, **__: None)
    mass, dt = np.array([1.0, 1, 0]), 0.01

    def F(y):
        exchange = 1e4 * y[1] * y[2] - 0.04 * y[0]
        return mass * (y - last) / dt - [exchange, -exchange - 3e7 * y[1] ** 2, y.sum() - 1]

    def jacobian(y):
        exchange = np.array([-0.04, 1e4 * y[2], 1e4 * y[1]])
        return np.diag(mass / dt) - [exchange, -exchange - [0, 6e7 * y[1], 0], np.ones(3)]

    last = np.array([1.0, 0, 0])
    problem = Problem(None, last, F=F, operator=jacobian, check_stability="never", **DIRECT)
    for _ in range(20):
        last = problem.solve(last).solution.real
        assert problem.reason > 0 and last.min() > 0
