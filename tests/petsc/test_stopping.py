"""A success is always a solution, and a solve at its floor ends there."""

import numpy as np
import pytest
from helpers import GIVEN, PLUGIN, Problem, Reason
from maps import diffusion, smooth_map

from snes_aa.petsc.compat import capi

pytestmark = pytest.mark.parallel

N = 10
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0) * (N + 1)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
INNER = {f"npc_{name}": value for name, value in DIRECT.items()}
AS_NPC = {f"npc_{name}": value for name, value in PLUGIN.items()} | INNER
HOSTS = {
    "ksp": DIRECT,
    "npc": {"npc_snes_type": "ksponly", **INNER},
    "function": {},
    "its own npc": AS_NPC | {"npc_snes_max_it": 2},
}


def family(kind, seed):
    """F, an operator, a start and the exact solution, which is chosen first and gives the load."""
    random = np.random.default_rng(seed)
    exact = np.sin(np.pi * (np.arange(1, N + 1) / (N + 1)) ** 1.3) * random.uniform(0.3, 3)
    start, rows, noise = np.zeros(N), np.ones(N), 0.0
    floor, power = 1.0, 2.0
    if kind == "nearly singular":
        floor = 10 ** random.uniform(-14, -6)
    elif kind == "nearly rigid":
        floor, power = 10 ** random.uniform(-28, -16), -random.uniform(0.5, 0.9)
    elif kind == "far start":
        start = 10 ** random.uniform(2, 7) * random.standard_normal(N)
    elif kind == "bad scaling":
        rows = 10 ** random.uniform(-9, 9, N)
    elif kind == "noise":
        noise = 10 ** random.uniform(-14, -3)

    def picard(u):
        coefficient = (floor + (DIFFERENCE @ u) ** 2) ** (power / 2)
        return rows[:, None] * (DIFFERENCE.T @ (coefficient[:, None] * DIFFERENCE))

    load = picard(exact) @ exact

    def F(u):
        return picard(u) @ u - load * (1 + noise * random.standard_normal(N))

    def newton(u):
        squares = (DIFFERENCE @ u) ** 2
        slope = (floor + squares) ** (power / 2) * (1 + power * squares / (floor + squares))
        return rows[:, None] * (DIFFERENCE.T @ (slope[:, None] * DIFFERENCE))

    return F, newton if seed % 2 and power > 0 else picard, start, exact, noise


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize(
    "kind", ["nearly singular", "nearly rigid", "far start", "bad scaling", "noise"]
)
def test_each_success_is_the_solution(kind, host):
    successes = 0
    for seed in range(30):
        # Some of these iterations are chaotic, so which seeds succeed depends on the processor.
        if seed >= 5 and successes:
            break
        F, picard, start, exact, noise = family(kind, seed)
        options = HOSTS[host] | {"snes_max_it": 150}
        if host == "function":

            def g(u, F=F, picard=picard):
                finite = np.isfinite(picard(u)).all() and np.linalg.det(picard(u))
                return u - np.linalg.solve(picard(u), F(u)) if finite else u * np.nan

            problem = Problem(g, start, **options).solve()
        else:
            problem = Problem(None, start, F=F, operator=picard, **options).solve()
        if problem.reason > 0:
            successes += 1
            np.testing.assert_allclose(problem.solution, exact, rtol=1e-5, err_msg=f"seed {seed}")
        elif noise > 1e-8:
            # Newton's own 50 iterations may follow.
            assert problem.snes.its < 80 + 60
            np.testing.assert_allclose(problem.solution, exact, rtol=100 * noise)
    assert successes


@pytest.mark.parametrize("host", ["ksp", "npc"])
def test_a_small_field_is_not_hidden_by_a_large_one_that_is_linear(host):
    rows = np.array([1e12, 1.0])
    problem = Problem(
        None,
        [0.0, 0.0],
        F=lambda x: rows * (np.array([1, 1 + x[1] ** 2]) * x - [1, 2]),
        operator=lambda x: np.diag(rows * [1, 1 + x[1] ** 2]),
        **HOSTS[host],
    )
    assert problem.solve().reason > 0
    np.testing.assert_allclose(problem.solution, 1, rtol=1e-6)


@pytest.mark.parametrize("start", [25.0, 32.0, 40.0])
def test_a_plateau_below_a_huge_first_residual_is_no_solution(start):
    problem = Problem(None, start, F=np.expm1, snes_max_it=100).solve()
    assert problem.reason == Reason.DIVERGED_LINE_SEARCH


@pytest.mark.parametrize(("scale", "is_solved"), [(1e9, True), (1e20, False), (1e300, False)])
def test_a_huge_operator_fakes_nothing(scale, is_solved):
    F, picard, _, solution = diffusion()
    options = {"snes_atol": 1e-9, "snes_max_it": 60, **DIRECT}
    problem = Problem(None, np.ones(12), F=F, operator=lambda u: scale * picard(u), **options)
    assert (problem.solve().reason > 0) == is_solved
    assert np.allclose(problem.solution, solution, rtol=1e-6) == is_solved


@pytest.mark.parametrize("outer", [{"snes_type": "anderson"}, {"snes_type": "ngmres"}, {}])
def test_a_one_step_npc_whose_step_fails_takes_a_shorter_one(outer):
    problem = Problem(None, 3.0, F=lambda x: 5 * np.log(x.real), snes_max_it=60, **AS_NPC | outer)
    assert np.isclose(problem.solve().visited, 3 - 5 * np.log(3) / 4).any()
    # The plain step expands, which an old ngmres does not make up for.
    if not (capi.IS_OLD and outer.get("snes_type") == "ngmres"):
        assert problem.reason > 0 and problem.solution == pytest.approx(1)


def test_an_npc_that_does_nothing_has_failed():
    problem = Problem(np.cos, 3.0, npc_snes_type="nrichardson", npc_snes_max_it=0)
    assert problem.solve().reason == Reason.DIVERGED_INNER


@pytest.mark.parametrize("preset", ["default", "plain"])
def test_no_operator_at_an_exact_solution(preset):
    problem = Problem(None, np.zeros(3), F=lambda x: x**3, operator=np.diag, preset=preset).solve()
    assert (problem.reason, problem.operator_calls) == (Reason.CONVERGED_FNORM_ABS, 0)


@pytest.mark.parametrize("newton", [False, True])
def test_no_operator_at_the_last_iterate(newton):
    F, picard, jacobian, solution = diffusion()
    problem = Problem(
        None, np.zeros(12), F=F, operator=jacobian if newton else picard, **GIVEN
    ).solve()
    np.testing.assert_allclose(problem.solution, solution, rtol=1e-6)
    assert problem.operator_calls == problem.snes.its


@pytest.mark.parametrize("host", HOSTS)
def test_a_start_at_the_rounding_floor_ends_at_once(host):
    F, picard, _, solution = diffusion()
    if host == "function":
        problem = Problem(lambda u: u - np.linalg.solve(picard(u), F(u)), solution)
    else:
        problem = Problem(None, solution, F=F, operator=picard, **HOSTS[host])
    assert problem.solve().reason > 0
    assert problem.snes.its <= 4
    np.testing.assert_allclose(problem.solution, solution, rtol=1e-13)


@pytest.mark.parametrize("kind", ["random", "single precision"])
@pytest.mark.parametrize(("rtol", "succeeds"), [(1e-4, True), (1e-12, False)])
@pytest.mark.parametrize("is_warm", [False, True])
def test_the_floor_of_an_inexact_map(kind, rtol, succeeds, is_warm):
    g, random = smooth_map(strength=0.5), np.random.default_rng(0)
    exact = Problem(g, np.zeros(40), snes_rtol=1e-13).solve()

    def inexact(x):
        if kind == "random":
            return g(x) + 1e-7 * random.standard_normal(40)
        return g(x).real.astype(np.float32) + 1e-7 * np.sign(np.sin(1e9 * x.real))

    problem = Problem(inexact, exact.solution * is_warm, snes_rtol=rtol).solve()
    assert (problem.reason > 0) == succeeds
    assert problem.snes.its <= (12 if is_warm else exact.snes.its)
    np.testing.assert_allclose(problem.solution, exact.solution, atol=1e-3 if succeeds else 2e-6)
    if is_warm or not succeeds:
        assert "floor" in problem.context.message and "reached atol" in problem.events


@pytest.mark.parametrize("options", [{}, {"lag": "auto"}, {"snes_aa_operator": "auto"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_an_x_that_runs_off_along_a_null_vector_is_no_solution(seed, options):
    """No flux leaves, and the load does not sum to zero. The first operator is nearly singular."""
    random, steps = np.random.default_rng(seed), np.diff(np.eye(N), axis=0)
    matrix, load = steps.T * random.uniform(1, 2, N - 1) @ steps, random.random(N)
    problem = Problem(
        None,
        np.zeros(N),
        F=lambda u: matrix @ u - load,
        operator=lambda u: matrix + (0.1 if u.any() else 1e-13) * np.eye(N),
        **DIRECT | options | {"snes_stol": 1e-8, "snes_max_it": 30, "diagnose": "off"},
    )
    assert problem.solve().reason < 0 and np.max(np.real(problem.visited)) > 1e12
