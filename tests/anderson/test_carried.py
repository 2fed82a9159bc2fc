"""The carried inverse against a dense one, and the damping that is chosen."""

import numpy as np
import pytest

import snes_aa
from snes_aa.methods.anderson import carried

SIZE = 30


def settle(stepper, g, x, rtol=1e-9):
    """The solution, and each point that was tried."""
    visited = [x]
    while np.linalg.norm((image := g(x)) - x) > rtol * np.linalg.norm(image):
        visited.append(x := stepper.step(x, image))
        assert len(visited) < 300
    return image, np.array(visited)


def drifting(seed, kind=float):
    random = np.random.default_rng(seed)
    matrices = random.standard_normal((2, SIZE, SIZE, 2 if kind is complex else 1)).view(kind)
    A, B = 0.7 * matrices[..., 0] / np.sqrt(SIZE * matrices.itemsize / 8)
    return lambda n, load: lambda x: (A + 0.1 * np.sin(n / 9) * B) @ x + load, random


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("is_weighed", [False, True])
def test_the_first_step_is_that_of_the_dense_formula(seed, kind, is_weighed, monkeypatch):
    """For long enough that the ring turns several times."""
    monkeypatch.setattr(carried, "LIFETIMES", (10,))
    monkeypatch.setattr(carried, "SINE", 0.0)
    monkeypatch.setattr(carried, "MOST", 20)
    monkeypatch.setattr(carried.CarriedInverse, "pays", property(lambda self: len(self._ages)))
    map_at, random = drifting(seed, kind)
    roots = random.uniform(0.5, 2, SIZE) if is_weighed else np.ones(SIZE)
    options = {"weights": roots if is_weighed else None}
    options["coefficients"] = "complex" if kind is complex else None
    stepper = snes_aa.Stepper(rtol=0.5, reuse="auto", preset="plain", beta=0.8, **options)
    Q, U, ages = np.zeros((0, SIZE)), np.zeros((0, SIZE)), np.zeros(0)
    for n in range(15):
        g, points = map_at(n, random.standard_normal(SIZE)), [np.zeros(SIZE, kind)]
        for _ in range(5):
            points.append(stepper.step(points[-1], g(points[-1])))
        assert stepper.converged
        stepper.reset()
        residuals = np.array([g(x) - x for x in points[:-1]])
        if n:
            covariance = np.exp(-abs(ages[:, None] - ages) / 10) * (Q.conj() @ Q.T)
            c = np.linalg.solve(
                covariance, np.exp(-ages / 10) * (Q.conj() @ (roots * residuals[0]))
            )
            np.testing.assert_allclose(points[1], 0.8 * residuals[0] - c @ U, atol=1e-6)
        E, F = np.diff(points[:-1], axis=0)[::-1], np.diff(residuals, axis=0)[::-1]
        Q, U = np.vstack([roots * F, Q])[:20], np.vstack([E + 0.8 * F, U])[:20]
        ages = np.append(np.zeros(4), ages)[:20] + 1


def sweeps(stepper, maps, x):
    counts = []
    for g in maps:
        stepper.reset()
        x, visited = settle(stepper, g, x)
        counts.append(len(visited))
    return counts


def test_it_saves_sweeps_under_loads_that_cannot_be_predicted():
    map_at, random = drifting(0)
    maps = [map_at(n, random.standard_normal(SIZE)) for n in range(25)]
    some, none = (sweeps(snes_aa.Stepper(reuse=r), maps, np.zeros(SIZE)) for r in ("auto", 0))
    assert some[0] == none[0] and sum(some[10:]) < 0.5 * sum(none[10:])


def test_it_rests_where_each_solve_has_another_map():
    maps = [drifting(n)[0](0, 1.0) for n in range(30)]
    some, none = (sweeps(snes_aa.Stepper(reuse=r), maps, np.zeros(SIZE)) for r in ("auto", 0))
    assert sum(some) < 1.05 * sum(none)


@pytest.mark.parametrize("reuse", [3, "auto"])
def test_a_solve_that_is_abandoned_far_from_its_solution_is_not_carried(reuse):
    def g(x):
        return np.cos(x) + np.linspace(0, 1, SIZE)

    stepper, x = snes_aa.Stepper(reuse=reuse), np.linspace(-50, 50, SIZE)
    for _ in range(3):
        x = stepper.step(x, g(x))
    stepper.reset()
    found, expected = (settle(s, g, np.ones(SIZE))[1] for s in (stepper, snes_aa.Stepper()))
    np.testing.assert_array_equal(found, expected)


def overshooting(x):
    """Its derivative runs from −1 to −60."""
    return x - np.geomspace(1, 60, SIZE) * np.tanh(x - 1)


def test_an_expanding_map_gets_a_damping_which_reuse_keeps():
    chosen, undamped = (
        snes_aa.fixed_point(overshooting, np.zeros(SIZE), max_it=400, diagnose="off", beta=beta)
        for beta in (None, 1)
    )
    assert chosen.converged and np.allclose(chosen.x, 1) and chosen.history[-1].beta < 0.1
    assert {record.beta for record in undamped.history} == {1}
    for reuse in ("auto", 0):
        sweeps(stepper := snes_aa.Stepper(reuse=reuse), [overshooting] * 2, np.zeros(SIZE))
        stepper.reset()
        settle(stepper, overshooting, np.full(SIZE, 0.9))
        assert (stepper.history[1].beta < 0.1) == bool(reuse)


def test_a_map_that_contracts_gets_none():
    result = snes_aa.fixed_point(lambda x: np.linspace(-0.99, 0.999, 200) * x + 1, np.zeros(200))
    assert result.converged and {record.beta for record in result.history} == {1}


def test_the_step_after_a_change_of_damping_is_the_papers():
    visited = []

    def g(x):
        visited.append(x.copy())
        return x - np.geomspace(0.1, 60, 200) * (x - 1)

    options = {"preset": "plain", "depth": 50, "damping": "auto", "max_it": 25, "diagnose": "off"}
    history = snes_aa.fixed_point(g, np.zeros(200), **options, recovery=True).history
    k = next(record.iteration for record in history if record.beta < 1)
    points = np.array(visited[: k + 1])
    residuals = np.array([g(x) - x for x in points[:-1]])
    E, F = np.diff(points[:-1], axis=0).T, np.diff(residuals, axis=0).T
    gamma = np.linalg.lstsq(F, residuals[-1], rcond=None)[0]
    expected = points[-2] - E @ gamma + history[k].beta * (residuals[-1] - F @ gamma)
    np.testing.assert_allclose(points[-1], expected, rtol=1e-7)
