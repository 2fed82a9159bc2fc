"""Small inputs that break textbook Anderson acceleration, with the default options."""

import numpy as np
import pytest
from helpers import IS_COMPLEX, PLUGIN, WORLD, Problem, Reason, set_options, vector
from maps import smooth_map
from petsc4py import PETSc

import snes_aa

pytestmark = pytest.mark.parallel

WAGES = 100 * np.linspace(10, 60, 51)
RATES = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 0.95])


def rotation(x):
    return x + np.array([1 - x[1], x[0]])


CASES = {
    "quadratic": (lambda x: x**2 / 2 + 0.25, 0.0, 2, 1 - 0.5**0.5),
    "zero step": (rotation, [0.0, 0.0], 2, [0, 1]),
    "zero column": (lambda x: np.minimum(x + 1, x / 2 + 5), np.zeros(3), 3, 10),
    "few unknowns": (lambda x: np.array([0.2, 0.9]) * x + 1, [0.0, 0.0], 5, [1.25, 10]),
    "leaves the domain": (np.sqrt, 0.01, 1, 1),
    "starts by the repelling point": (np.sqrt, [1e-12, 1e-3], 2, 1),
    "logarithm": (lambda x: np.log(x) + 1.2, 0.8, 1, 1.7722498296),
    "arctan": (lambda x: x - np.arctan(x), 10.0, 1, 0),
    "tanh": (lambda x: x - np.tanh(x - 1), [9.0, -14.0, 5.0], 2, 1),
    "nonsmooth": (
        lambda x: np.maximum(WAGES, 25 + 0.99 * x.mean()),
        WAGES,
        6,
        np.maximum(WAGES, 5493.0232558),
    ),
}


@pytest.mark.parametrize("depth", ["default", "capped", "constant"])
@pytest.mark.parametrize("name", CASES)
def test_right_answer(name, depth):
    g, start, m, answer = CASES[name]
    options = {"capped": {"depth": m}, "constant": {"depth": m, "depth_policy": "constant"}}
    problem = Problem(g, start, snes_max_it=400, snes_atol=1e-13, **options.get(depth, {})).solve()
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, answer, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(100, 116))
def test_what_plain_iteration_solves_the_defaults_solve(seed):
    """The residual levels off far from the solution, which throws secant steps far and wide."""
    random = np.random.default_rng(seed)
    n = (1, 2, 5, 20)[seed // 4 % 4]
    basis = np.linalg.qr(random.standard_normal((n, n)))[0]
    rates = basis * random.uniform(0.2, 1, n) @ basis.T
    level = (np.tanh, np.arctan, lambda z: np.clip(z, -1, 1), np.arcsinh)[seed % 4]
    problem = Problem(lambda x: x - rates @ level(x - 1), 10 * random.standard_normal(n))
    assert problem.set(snes_max_it=400).solve().reason > 0
    np.testing.assert_allclose(problem.solution, 1, atol=1e-5)


def test_a_second_solve_repeats_the_first():
    problem = Problem(CASES["quadratic"][0], 0.0, depth=2)
    assert problem.solve().context.history == problem.solve().context.history


def test_no_iteration_from_the_solution():
    problem = Problem(CASES["zero column"][0], np.full(3, 10.0)).solve()
    assert problem.reason > 0
    assert problem.snes.getIterationNumber() == 0


@pytest.mark.parametrize("owner", [0, -1])
def test_ranks_with_no_rows(owner):
    g, start, m, answer = CASES["few unknowns"]
    x = vector(start, local=2 if WORLD.rank == owner % WORLD.size else 0)
    problem = Problem(g, start, x=x, depth=m, weights="auto").solve()
    np.testing.assert_allclose(problem.solution, answer)


@pytest.mark.parametrize("preset", ["plain", "default"])
@pytest.mark.parametrize("stol", [1e-8, 0.5, 1e6])
@pytest.mark.parametrize(
    ("g", "start", "answer"),
    [
        (rotation, [0.0, 0.0], [0, 1]),
        (lambda x: x - 1e-13 * (x - 5), [1.0], [5]),
        (lambda x: x + 1, [1e14], [np.inf]),
    ],
    ids=["zero step", "crawl", "no fixed point"],
)
def test_a_small_step_far_away_is_not_convergence(g, start, answer, stol, preset):
    problem = Problem(g, start, preset=preset, depth=2, snes_stol=stol, snes_max_it=30).solve()
    is_solved = g is rotation and preset == "default"
    assert (problem.reason > 0) == is_solved
    assert np.allclose(problem.solution, answer, atol=1e-2) == is_solved


def test_the_step_size_test_ends_a_solve_that_starts_at_the_solution():
    problem = Problem(smooth_map(), np.zeros(40), snes_rtol=1e-15, snes_stol=0, snes_max_it=300)
    solution = problem.solve().solution
    problem.set(snes_rtol=1e-8, snes_stol=1e-12).solve(solution)
    assert problem.reason == Reason.CONVERGED_SNORM_RELATIVE
    assert problem.snes.getIterationNumber() <= 3


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**-30, 2.0**30, 2.0**400])
@pytest.mark.parametrize("name", ["smooth", "arctan", "nonsmooth"])
def test_the_units_of_x_change_nothing(name, scale):
    g, start = (smooth_map(), np.zeros(40)) if name == "smooth" else CASES[name][:2]
    unit = Problem(g, start, snes_atol=0).solve()
    scaled = Problem(lambda x: scale * g(x / scale), scale * np.array(start), snes_atol=0).solve()
    assert scaled.reason > 0
    assert scaled.column("effective_depth") == unit.column("effective_depth")
    np.testing.assert_allclose(scaled.norms / scale, unit.norms, rtol=1e-6, atol=1e-11)


def test_no_matrix_without_a_jacobian():
    x = PETSc.Vec().createMPI(10**6)
    snes = PETSc.SNES().create()
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r / 2 - 1), x.duplicate())
    set_options(**PLUGIN)
    snes.setFromOptions()
    snes.solve(None, x)
    assert (x - 2).norm(PETSc.NormType.INFINITY) < 1e-12
    assert not any(snes.getJacobian()[:2])


@pytest.mark.skipif(not IS_COMPLEX, reason="needs complex scalars")
def test_holomorphic_map():
    d = np.array([0.5j, -0.9, 0.6 + 0.6j])
    problem = Problem(lambda z: d * z + 1, np.zeros(3), preset="plain", depth=3)
    problem.set(coefficients="complex").solve()
    np.testing.assert_allclose(problem.solution, 1 / (1 - d))
    assert len(problem.visited) == 5


@pytest.mark.parametrize("options", [{}, {"depth": 6}, {"depth": 6, "preset": "plain"}])
@pytest.mark.parametrize("small", [1.0, 0.0])
def test_fields_of_different_size(small, options):
    c = np.repeat([small, 1e8 if small else 1.0], 3)
    problem = Problem(lambda x: RATES * x + c, np.zeros(6), field_weights=True, **options)
    own = np.arange(*problem.x.getOwnershipRange(), dtype=PETSc.IntType)
    sets = [PETSc.IS().createGeneral(own[own // 3 == field]) for field in (0, 1)]
    snes_aa.configure(problem.snes, field_sets=sets)
    assert problem.solve().reason > 0
    np.testing.assert_allclose(problem.solution, c / (1 - RATES), rtol=1e-6)


def test_a_field_that_overshoots_gets_its_weight_back():
    def g(x):
        image = np.repeat(RATES, 2) * x + 1
        image[1::2] += 1e7 * (len(problem.visited) == 3)
        return image

    x = PETSc.Vec().createMPI(12, bsize=2)
    problem = Problem(g, np.zeros(12), x=x, field_weights=True, depth=0)
    assert problem.solve().events.count("reweighed") >= 2
    np.testing.assert_allclose(problem.solution, 1 / (1 - np.repeat(RATES, 2)), rtol=1e-5)


def test_a_small_field_that_wakes_late():
    """Its two components, which the block size marks as fields, differ by a factor of 1e9."""

    def g(x):
        return np.column_stack([RATES * x[::2] + 1, RATES[::-1] * x[1::2] + 1e-9 * x[::2]]).ravel()

    x = PETSc.Vec().createMPI(12, bsize=2)
    problem = Problem(g, np.zeros(12), x=x, field_weights=True).solve()
    assert "reweighed" in problem.events
    expected = 1e-9 / (1 - RATES) / (1 - RATES[::-1])
    np.testing.assert_allclose(problem.solution[1::2], expected, rtol=1e-6)
