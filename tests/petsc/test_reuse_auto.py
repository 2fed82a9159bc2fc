"""reuse auto for the SNES type, and a one-step NPC that keeps its history."""

import numpy as np
import pytest
from helpers import IS_COMPLEX, PLUGIN, WORLD, Problem, matrix, vector, viewed
from maps import diffusion

import snes_aa

pytestmark = pytest.mark.parallel

STEADY, PICARD, NEWTON, SOLUTION = diffusion(12, 300.0)
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
LOADS = 0.5 + 0.4 * np.sin(np.arange(20) / 8)
STIFFNESS = 3 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)


def march(prepare=lambda _: None, operator=PICARD, loads=LOADS, **options):
    """The problem, each solution, and each solve's iterations."""
    load, solutions, counts = [0.0], [0.45 * SOLUTION], []

    def F(u):
        return STEADY(u) - STEADY(load[0] * SOLUTION)

    problem = Problem(None, solutions[0], F=F, operator=operator, **DIRECT | options)
    for load[0] in loads:
        prepare(problem)
        assert problem.solve(solutions[-1]).reason > 0
        solutions.append(problem.solution)
        counts.append(problem.snes.its)
    return problem, np.array(solutions[1:]), np.array(counts)


def bounded(problem):
    problem.snes.setVariableBounds(
        vector(0 * SOLUTION), vector(0.6 * SOLUTION.max() + 0 * SOLUTION)
    )


def by_matrix(problem):
    if not problem.visited:
        snes_aa.configure(problem.snes, inner_product=matrix(STIFFNESS))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prepare": bounded},
        {"prepare": by_matrix},
        {"weights": "auto"},
        {"preset": "plain", "beta": 0.7},
        {"damping": "adaptive"},
        {"coefficients": "complex"} if IS_COMPLEX else {"memory_limit": 0.1},
    ],
    ids=["alone", "bounds", "matrix", "weights", "plain", "adaptive", "other"],
)
def test_it_gives_the_same_solutions_in_far_fewer_steps(options):
    (_, found, some), (_, expected, none) = (march(reuse=r, **options) for r in ("auto", 0))
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    # Bounds that come and go change the map.
    assert some[8:].sum() < (1 if bounded in options.values() else 0.65) * none[8:].sum()


def test_a_load_that_jumps_costs_little():
    (_, found, some), (_, _, none) = (march(loads=[*LOADS[:10], 0.2], reuse=r) for r in ("auto", 0))
    np.testing.assert_allclose(found[-1], 0.2 * SOLUTION, rtol=1e-6)
    assert some[-1] <= none[-1] + 3
    assert "predicted" in march(loads=LOADS[:11], reuse="auto")[0].events


def test_it_chooses_no_method():
    problem, _, counts = march(operator=NEWTON, reuse="auto")
    assert (
        "operator auto" in viewed(problem) and counts.sum() <= march(operator=NEWTON)[2].sum() + 2
    )


def test_a_step_takes_few_more_reductions():
    (one, _, some), (other, _, none) = (march(loads=LOADS[:6], reuse=r) for r in ("auto", 0))
    assert one.context.reductions / some[-1] <= other.context.reductions / none[-1] + 5


def test_a_restart_goes_on_with_the_carried_inverse(folder):
    def pause(problem):
        if problem.visited and load_steps.pop() == 1:
            problem.snes.max_it = 2

    whole = march(loads=[*LOADS[:6], 0.2], reuse="auto")[0]
    load_steps, files = list(range(1, 7)), {"checkpoint": str(folder / "state"), "diagnose": "off"}
    with pytest.raises(AssertionError):
        march(pause, loads=[*LOADS[:6], 0.2], reuse="auto", **files)
    again = march(loads=[0.2], reuse="auto", restart=files["checkpoint"])[0]
    np.testing.assert_allclose(again.norms, whole.norms, rtol=1e-4, atol=1e-12)


def test_a_stepper_predicts_alike_on_all_ranks():
    def run(part, comm):
        stepper, x, counts = snes_aa.Stepper(reuse="auto", comm=comm), SOLUTION[part], []
        for load in LOADS:
            x = stepper.predict(x)
            while not stepper.converged:
                x = stepper.step(x, 0.9 * np.cos(x * SOLUTION[part] / 9) + load)
            counts.append(len(stepper.history))
        return x, sum(counts)

    mine = np.array_split(np.arange(12), WORLD.size)[WORLD.rank]
    (x, count), (expected, alone) = run(mine, WORLD), run(slice(None), None)
    np.testing.assert_allclose(x, expected[mine], rtol=1e-6)
    assert abs(count - alone) <= 3


def with_npc(reuse, F=STEADY):
    """Plain iteration of an NPC of one step."""
    inner = PLUGIN | DIRECT | {"snes_max_it": 1, "snes_aa_reuse": reuse, "snes_aa_preset": "plain"}
    options = {f"npc_{name}": value for name, value in inner.items()}
    options |= {"preset": "plain", "depth": 0, "snes_max_it": 200, "diagnose": "off"}
    return Problem(None, 0 * SOLUTION, F=F, operator=PICARD, **options)


@pytest.mark.parametrize(("reuse", "depth"), [(0, 0), (2, 3), ("auto", 8)])
def test_the_calls_of_a_one_step_npc_are_the_steps_of_one_solve(reuse, depth):
    direct = Problem(None, 0 * SOLUTION, F=STEADY, operator=PICARD, **DIRECT)
    direct.set(preset="plain", depth=depth, diagnose="off")
    seen = [each.set(snes_max_it=8).solve().solution for each in (with_npc(reuse), direct)]
    np.testing.assert_allclose(*seen, rtol=1e-7)


def test_such_an_npc_begins_afresh_with_each_outer_solve():
    load = [1.0]

    def F(u):
        return STEADY(u) - STEADY(load[0] * SOLUTION)

    problem = with_npc("auto", F).set(snes_max_it=4)
    first = problem.solve().solution
    np.testing.assert_array_equal(problem.solve().solution, first)
    load[0] = 0.9
    expected = with_npc("auto", F).set(snes_max_it=4).solve(first).solution
    np.testing.assert_array_equal(problem.solve(first).solution, expected)
