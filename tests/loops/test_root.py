"""root, against exact solutions, SciPy's solvers and dense eigenvalues."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse
from maps import small_systems
from scipy.sparse.linalg import aslinearoperator

from snes_aa import Reason, SetupError, SolverWarning, root

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
N = 40
LAPLACIAN = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (N, N), format="csr") * (N + 1) ** 2
BUMP = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))
KINDS = {
    "differences": lambda jacobian: {},
    "colouring": lambda jacobian: {"sparsity": LAPLACIAN},
    "dense": lambda jacobian: {"jac": lambda u: jacobian(u).toarray()},
    "sparse": lambda jacobian: {"jac": jacobian},
    "operator": lambda jacobian: {"jac": lambda u: aslinearoperator(jacobian(u))},
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def reaction(exact):
    def F(u):
        return LAPLACIAN @ (u - exact) + 50 * (np.sinh(u) - np.sinh(exact))

    return F, lambda u: LAPLACIAN + sparse.diags(50 * np.cosh(u))


def wells(u):
    return LAPLACIAN @ u + 30 * (u**3 - u)


def wells_jacobian(u):
    return LAPLACIAN + sparse.diags(30 * (3 * u**2 - 1))


@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_an_exact_solution_and_the_counts(kind, seed):
    exact = np.random.default_rng(seed).uniform(1, 8) * BUMP
    (F, jacobian), calls = reaction(exact), []
    keywords = KINDS[kind](lambda u: calls.append("J") or jacobian(u))
    keywords["check_stability"] = "never"
    result = root(lambda u: calls.append("F") or F(u), np.zeros(N), **keywords)
    assert result.converged and result.evaluations == calls.count("F")
    assert calls.count("J") == result.operators * ("jac" in keywords)
    np.testing.assert_allclose(result.x, exact, rtol=1e-6)


def test_colouring_takes_three_evaluations_for_a_tridiagonal_matrix():
    F, jacobian = reaction(BUMP)
    given, coloured = (
        root(F, 0 * BUMP, **KINDS[kind](jacobian)) for kind in ("sparse", "colouring")
    )
    assert coloured.evaluations <= given.evaluations + 3 * coloured.operators + 2


def test_a_long_vector_with_no_jacobian_gets_no_dense_one():
    load = np.linspace(0, 1, 50_000)
    result = root(lambda x: 3 * x - np.roll(x, 1) + x**3 - load, np.zeros_like(load))
    x = result.x
    assert result.evaluations < 200 and abs(3 * x - np.roll(x, 1) + x**3 - load).max() < 1e-6


@pytest.mark.filterwarnings("ignore::snes_aa.SolverWarning")
def test_the_classic_systems_from_f_alone():
    """A success is never false."""
    solved = 0
    for _, F, start in small_systems.cases():
        result = root(F, start, 0, 1e-9, diagnose="off", check_stability="never")
        solved += (is_root := abs(F(result.x)).max() < 1e-8)
        assert is_root or not result.converged
    assert solved >= 62


@each_kind
def test_an_obstacle(kind):
    def F(u):
        assert (u >= -0.2).all()
        return LAPLACIAN @ u + 5

    result = root(F, np.zeros(N), bounds=(-0.2, None), **KINDS[kind](lambda _: LAPLACIAN))
    factor = np.linalg.cholesky(LAPLACIAN.toarray())
    least = scipy.optimize.lsq_linear(
        factor.T, -np.linalg.solve(factor, np.full(N, 5.0)), (-0.2, np.inf), "bvls"
    )
    assert result.converged and (result.x == -0.2).sum() > 5
    np.testing.assert_allclose(result.x, least.x, atol=1e-7)


@each_kind
@pytest.mark.parametrize("mass", [2.0, np.full(N, 2.0), 2 * np.eye(N), 2 * sparse.identity(N)])
def test_the_stable_root_and_its_eigenvalue(kind, mass):
    result = root(wells, 0.01 * BUMP, target="stable", mass=mass, **KINDS[kind](wells_jacobian))
    assert result.x.max() > 0.8 and abs(wells(result.x)).max() < 1e-6
    slowest = np.linalg.eigvalsh(wells_jacobian(result.x).toarray())[0]
    assert result.stability.verdict == "stable" and not result.stability.is_guessed
    assert result.stability.eigenvalue == pytest.approx(-slowest / 2, rel=1e-3)


def test_an_unstable_root_gets_a_warning_in_the_keywords_own_words():
    with pytest.warns(SolverWarning, match='unstable.*set target="stable"'):
        result = root(wells, 0.01 * BUMP, jac=wells_jacobian)
    assert abs(result.x).max() < 1e-8 and result.stability.mode.shape == (N,)


def test_structures_numbers_and_complex_values():
    def F(z):
        return {"b": z["a"].sum() - z["b"] ** 2, "a": np.exp(z["a"]) - np.e}

    x = root(F, {"a": np.zeros((2, 2)), "b": 1}).x
    assert np.allclose(x["a"], np.ones((2, 2))) and x["b"] == pytest.approx(2)
    assert root(lambda x: x**3 - 8, 1, jac=lambda x: 3 * x**2).x == pytest.approx(2)
    for keywords in (
        {},
        {"jac": lambda z: 2 * z},
        {"jac": lambda z: 2 * z, "coefficients": "complex"},
    ):
        assert root(lambda z: z**2 + 4, 1 + 1j, **keywords).x == pytest.approx(2j)
    assert root(lambda z: z + 2 * z.conjugate() - 3 + 1j, 0j).x == pytest.approx(1 + 1j)


@pytest.mark.parametrize("kind", ["differences", "colouring", "sparse"])
def test_single_precision_is_kept(kind):
    def F(u):
        assert u.dtype == np.float32
        return 3 * u - np.roll(u, 1) * (np.arange(N) > 0) + u**3 - BUMP.astype(u.dtype)

    def jacobian(u):
        return sparse.diags([3 + 3 * u**2, -np.ones(N - 1)], [0, -1])

    result = root(F, np.zeros(N, np.float32), **KINDS[kind](jacobian))
    assert result.converged and result.x.dtype == np.float32 and abs(F(result.x)).max() < 1e-5
    assert result.operators <= 4


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_differences_do_not_mind_the_units(scale, start):
    result = root(lambda x: x / scale + (x / scale) ** 3 - 10, start * scale)
    assert result.converged and result.x == pytest.approx(2 * scale)


def test_the_domain_of_f():
    assert root(lambda x: math.log(x) + 5, 3.0).x == pytest.approx(math.exp(-5))
    with pytest.raises(ValueError, match="domain|positive"):
        root(math.log, -1.0)
    with pytest.raises(KeyError):
        root(lambda x: {0.0: 1.0}[x] if x < -0.5 else x + 1, 0.0)


def test_a_failure_says_why(capsys):
    result = root(lambda x: x**2 + 1, np.array([3.0, 2.0]))
    assert not result.converged and result.diagnosis.summary in result.message
    assert abs(result.x).max() < 0.1 and "-snes" not in capsys.readouterr().out


def test_a_callback_sees_each_iterate_and_may_stop():
    (F, jacobian), seen = reaction(3 * BUMP), []
    result = root(F, 0 * BUMP, jac=jacobian, callback=lambda x, record: seen.append((x, record)))
    assert [record for _, record in seen] == result.history and not seen[0][0].any()
    np.testing.assert_array_equal(seen[-1][0], result.x)
    stopped = root(
        F, 0 * BUMP, jac=jacobian, callback=lambda _, r: r.iteration < 2 or next(iter(()))
    )
    assert not stopped.converged and "callback" in stopped.message
    np.testing.assert_array_equal(stopped.x, seen[2][0])


def test_a_restart(tmp_path):
    (F, jacobian), path = reaction(6 * BUMP), tmp_path / "checkpoint"
    first = root(F, 0 * BUMP, max_it=1, jac=jacobian, checkpoint=path, diagnose="off")
    second = root(F, 0 * BUMP, jac=jacobian, restart=path)
    assert first.reason == Reason.DIVERGED_MAX_IT and second.history[:2] == first.history[:2]
    np.testing.assert_allclose(second.x, 6 * BUMP, rtol=1e-6)


def test_scipys_names_work_or_get_a_hint():
    F, jacobian = reaction(BUMP)
    for result in (
        root(lambda u: (F(u), jacobian(u)), 0 * BUMP, jac=True),
        root(F, 0 * BUMP, jac=False),
    ):
        np.testing.assert_allclose(result.x, BUMP, rtol=1e-6)
    hints = {"tol": "rtol", "args": "lambda", "method": "ladder", "options": "keyword of its own"}
    for name, hint in (hints | {"maxfev": "max_it", "jac_sparsity": "mean sparsity"}).items():
        with pytest.raises(SetupError, match=hint):
            root(F, BUMP, **{name: 1})
    with pytest.raises(AttributeError, match="converged"):
        assert result.success


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"jac": lambda x: np.eye(2)}, r"shape \(2, 2\), but x has 3 entries"),
        ({"jac": np.eye(3)}, "jac must be a function"),
        ({"jac": lambda x: None}, "must be an array, a sparse matrix or a LinearOperator"),
        ({"jac": lambda x: 1j * np.eye(3)}, "is complex"),
        ({"jac": True}, "the pair"),
        ({"jac": np.diag, "sparsity": np.eye(3)}, "cannot be given with jac"),
        ({"sparsity": np.eye(4)}, "sparsity has the shape"),
        ({"mass": 0}, "mass is zero"),
        ({"mass": np.ones(2)}, "mass is an array of shape"),
        ({"comm": object()}, "-snes_type aa"),
        ({"newton_tol": 1}, "option of the SNES type"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(SetupError, match=words):
        root(lambda x: x**3 - 2, np.ones(3), **keywords)
