"""Step-by-step agreement with the literal algorithm, and with published and exact results."""

import literal
import numpy as np
import pytest
from helpers import IS_COMPLEX, Problem, matrix, vector
from maps import smooth_map

import snes_aa

pytestmark = pytest.mark.parallel

N, STEPS = 40, 36
POLICIES = {
    "picard": ({"depth": 0}, lambda norms: 0),
    "one": ({"depth": 1}, lambda norms: 1),
    "constant": ({"depth": 7}, lambda norms: 7),
    "psi": (
        {"depth_policy": "psi", "depth_min": 1, "depth": 3},
        lambda norms: int(np.clip(np.ceil(-np.log10(norms[-1])), 1, 3)),
    ),
    "switch": (
        {"depth_policy": "switch", "depth_min": 2, "depth": 9, "depth_switch_tol": 0.3},
        lambda norms: 9 if min(norms) < 0.3 else 2,
    ),
    "unbounded": ({"depth_policy": "unbounded"}, lambda norms: 10**6),
}


def plain(g, start=None, steps=STEPS, **options):
    start = np.zeros(N) if start is None else start
    return Problem(g, start, preset="plain", snes_max_it=steps, snes_rtol=0, snes_stol=0, **options)


def assert_agree(problem, expected):
    norms, depths, gains, x = expected
    np.testing.assert_allclose(problem.norms, norms, rtol=1e-7, atol=1e-13)
    assert problem.column("effective_depth")[1:] == depths
    np.testing.assert_allclose(problem.column("gain")[1:], gains, atol=1e-6)
    np.testing.assert_allclose(problem.solution, x, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("beta", [1.0, 0.6])
@pytest.mark.parametrize("sine", [0.0, 0.8])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy(policy, sine, beta):
    options, depth = POLICIES[policy]
    g = smooth_map()
    problem = plain(g, safeguard=sine, beta=beta, **options).solve()
    assert_agree(problem, literal.anderson(g, np.zeros(N), STEPS, depth, beta=beta, sine=sine))
    if sine and policy in ("constant", "unbounded"):
        assert problem.column("effective_depth") != problem.column("depth")


@pytest.mark.parametrize(
    ("options", "variant"),
    [
        ({"safeguard": 0.8, "drop": "forever"}, {"sine": 0.8, "forever": True}),
        ({"condition_filter": 5}, {"cond": 5}),
        ({"svd_tol": 0.2}, {"svd": 0.2}),
        ({"damping": "adaptive"}, {"beta": lambda gain: 0.9 - gain / 2}),
        ({"delay": 4}, {"clear": lambda k: k <= 4}),
        ({"period": 5}, {"clear": lambda k: k % 5 == 0}),
    ],
    ids=lambda value: next(iter(value)),
)
def test_variants(options, variant):
    g = smooth_map()
    problem = plain(g, depth=7, **options).solve()
    assert_agree(problem, literal.anderson(g, np.zeros(N), STEPS, lambda _: 7, **variant))
    assert not np.allclose(problem.norms, plain(g, depth=7).solve().norms)


@pytest.mark.parametrize("damping", ["constant", "adaptive"])
@pytest.mark.parametrize("kind", ["weights", "matrix", "seminorm"])
def test_inner_products(kind, damping):
    random = np.random.default_rng(1)
    root = np.diag(random.uniform(0.1, 10, N)) / 10
    if kind != "weights":
        root = random.standard_normal((N if kind == "matrix" else N // 2, N)) / 10
    g = smooth_map()
    options, depth = POLICIES["psi"]
    problem = plain(g, safeguard=0.5, damping=damping, **options)
    source = vector(np.diag(root) ** 2) if kind == "weights" else matrix(root.T @ root)
    snes_aa.configure(problem.snes, inner_product=source)
    beta = 1.0 if damping == "constant" else lambda gain: 0.9 - gain / 2
    expected = literal.anderson(g, np.zeros(N), STEPS, depth, sine=0.5, root=root, beta=beta)
    assert_agree(problem.solve(), expected)


def test_callable_policy_and_damping():
    g = smooth_map()
    problem = plain(g)
    snes_aa.configure(
        problem.snes,
        depth_policy=lambda progress: 3 * progress.iteration % 7,
        damping=lambda progress: 1 - progress.gain / 4,
    )
    expected = literal.anderson(
        g, np.zeros(N), STEPS, lambda norms: 3 * (len(norms) - 1) % 7, beta=lambda t: 1 - t / 4
    )
    assert_agree(problem.solve(), expected)


@pytest.mark.skipif(not IS_COMPLEX, reason="needs complex scalars")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("coefficients", ["real", "complex"])
def test_complex_scalars(coefficients, weighted):
    random = np.random.default_rng(2)
    unitary, other = np.linalg.qr(random.standard_normal((2, N, N, 2)) @ [1, 1j])[0]
    root = np.eye(N) + 0.5 * other * weighted

    def g(z):
        return 0.8 * unitary @ z + 0.05 * np.sin(z.conj() / 9) + 1j

    problem = plain(g, depth=5, safeguard=0.7, coefficients=coefficients)
    if weighted:
        snes_aa.configure(problem.snes, inner_product=matrix(root.conj().T @ root))
    if coefficients == "complex":
        expected = literal.anderson(
            g, np.zeros(N, complex), STEPS, lambda _: 5, sine=0.7, root=root
        )
    else:
        *rest, x = literal.anderson(
            lambda x: g(x.view(complex)).view(float),
            np.zeros(2 * N),
            STEPS,
            lambda _: 5,
            sine=0.7,
            root=np.kron(root.real, np.eye(2)) + np.kron(root.imag, [[0, -1], [1, 0]]),
        )
        expected = (*rest, x.view(complex))
    assert_agree(problem.solve(), expected)


@pytest.mark.parametrize(("m", "count"), list(enumerate([11, 10, 10, 11, 12, 12], 1)))
def test_published_h_equation_counts(m, count):
    """Toth and Kelley (2015), as tabulated in SIAMFANLEquations.jl."""
    mu = (np.arange(512) + 0.5) / 512
    kernel = 0.99 / 1024 * mu[:, None] / (mu[:, None] + mu)

    def g(x):
        return 1 / (1 - kernel @ x)

    tolerance = 1e-8 * (np.linalg.norm(g(np.ones(512)) - 1) + 1)
    problem = plain(g, np.ones(512), depth=m, snes_atol=tolerance).solve()
    assert problem.reason > 0
    assert len(problem.visited) == problem.context.evaluations == count


def test_unbounded_depth_is_gmres_on_a_linear_map():
    random = np.random.default_rng(3)
    A, b = np.eye(N) + random.standard_normal((N, N)) / 9, random.standard_normal(N)
    problem = plain(lambda x: x + b - A @ x, steps=25, depth_policy="unbounded").solve()
    minimised = problem.norms[:-1] * problem.column("gain")[1:]

    krylov, gmres = b[:, None], [np.linalg.norm(b)]
    for _ in range(24):
        krylov = np.linalg.qr(krylov)[0]
        gmres.append(np.sqrt(np.linalg.lstsq(A @ krylov, b, rcond=None)[1][0]))
        krylov = np.column_stack([krylov, A @ krylov[:, -1]])
    np.testing.assert_allclose(minimised, gmres, rtol=1e-7)


@pytest.mark.parametrize("beta", [1.0, 0.7])
@pytest.mark.parametrize("m", [1, 2, 4])
def test_one_step_residual_bounds(m, beta):
    """The paper's two theorems, on a map with ‖g'‖ ≤ κ whose g' has Lipschitz constant κ̂."""
    kappa, sine = 0.5, 0.3
    kappa_hat, sigma, cosine = 0.2 * kappa, 1 - kappa, np.sqrt(1 - sine**2)
    problem = plain(smooth_map(strength=kappa), steps=18, depth=m, beta=beta).solve()
    # The hypothesis on the angles holds, since a safeguard at that sine drops nothing.
    guarded = plain(
        smooth_map(strength=kappa), steps=18, depth=m, beta=beta, safeguard=sine
    ).solve()
    assert guarded.column("effective_depth") == guarded.column("depth")

    # In the paper's numbering: step k turns w[k] into w[k + 1].
    w = np.concatenate([[np.nan], problem.norms])
    theta, damping, depth = (np.array(problem.column(name)) for name in ("gain", "beta", "depth"))
    spread, ratio = np.sqrt(1 - theta**2), (cosine + sine) / sine

    def h(n):
        growth = (1 + cosine) * (ratio ** (depth[n] - 1) - 1) / cosine
        return (1 + growth) / sigma * spread[n] + damping[n] * theta[n]

    for k in range(2, 19):
        # The paper also has β as a factor here, which its bound for m = 1 lacks.
        weight = [ratio ** (depth[k] - age) / sigma * spread[k] for age in range(1, depth[k] + 1)]
        weight[1:] = [value / sine for value in weight[1:]]
        higher = w[k] * h(k) * weight[0]
        for age in range(1, depth[k] + 1):
            higher += (2 if age < depth[k] else 1) * w[k - age] * h(k - age) * sum(weight[:age])
        first = theta[k] * (1 - beta + kappa * beta)
        assert w[k + 1] <= w[k] * (first + kappa_hat / 2 * higher)
    # By the end the first-order term leads, so the bound is no empty promise.
    assert kappa_hat / 2 * higher < first
