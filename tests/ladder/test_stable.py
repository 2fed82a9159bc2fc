"""The stability check, pseudo-time and the stable target, against dense eigenvalues and flows."""

import numpy as np
import pytest
import scipy.linalg
from by_rows import Host
from maps import small_systems
from scipy.integrate import solve_ivp

from snes_aa.checks.stability import stability_of_root
from snes_aa.core.events import Kind
from snes_aa.core.point import Point
from snes_aa.ladder import rows

N = 30
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0)
LAPLACIAN = DIFFERENCE.T @ DIFFERENCE
BUMP = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))
STABLE = rows.LADDERS["stable"]


def wells(guess, sign=1, **options):
    """Allen and Cahn's equation, whose zero has three unstable modes."""
    return Host(
        lambda u: sign * (LAPLACIAN @ u + 0.12 * (u**3 - u)),
        lambda u: sign * (LAPLACIAN + np.diag(0.12 * (3 * u**2 - 1))),
        guess,
        **options,
    )


def at_zero(host):
    zero = np.zeros(host.solve.space.size)
    return stability_of_root(host.solve, host, Point(zero, zero), is_thorough=True)


def end_of_the_flow(host, guess):
    return solve_ivp(lambda _, u: -host.F(u), (0, 1e4), guess, "BDF", rtol=1e-9, atol=1e-12).y[
        :, -1
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_check_agrees_with_the_dense_eigenvalues(seed):
    random = np.random.default_rng(seed)
    J = LAPLACIAN + 0.1 * np.eye(N, k=1) - np.diag(random.uniform(0, 0.25) * random.random(N))
    host = Host(lambda u: J @ u, lambda _: J, np.zeros(N))
    mode = (found := at_zero(host)).modes[0]
    rate = -scipy.linalg.eigvals(J, np.diag(J.diagonal())).real.min()
    assert found.verdict == ("unstable" if rate > 0 else "stable")
    assert mode.rate == pytest.approx(rate, rel=1e-3)
    np.testing.assert_allclose(J @ mode.vector, -rate * J.diagonal() * mode.vector, atol=1e-3)


def test_an_oscillation_counts_only_with_a_given_mass():
    J = np.eye(3) + 9 * np.roll(np.eye(3), 1, 0)
    assert sorted(scipy.linalg.eigvals(J).real) == pytest.approx([-3.5, -3.5, 10])
    host = Host(lambda u: J @ u, lambda _: J, np.zeros(3))
    assert at_zero(host).verdict == "not checked" and "oscillate" in at_zero(host).reason
    assert at_zero(Host(host.F, host.jacobian, np.zeros(3), mass=1)).verdict == "unstable"


@pytest.mark.parametrize("size", [0.01, -0.05, 0.3])
@pytest.mark.parametrize("sign", [1, -1], ids=["F", "-F"])
def test_the_root_is_the_one_that_the_flow_reaches(sign, size):
    host = wells(size * BUMP, sign, target="stable").run(*STABLE)
    np.testing.assert_allclose(host.x, end_of_the_flow(wells(BUMP), size * BUMP), atol=1e-6)
    assert host.outermost.root.found.verdict == "stable"


def test_newton_alone_finds_the_unstable_root():
    assert abs(wells(0.01 * BUMP).run(*STABLE).x).max() < 1e-8


def test_a_guess_on_an_unstable_root_leaves_it_along_the_mode():
    host = wells(np.zeros(N), target="stable").run(*STABLE)
    assert "leaving it along its mode" in host.story
    np.testing.assert_allclose(abs(host.x), end_of_the_flow(host, BUMP), atol=1e-6)


def test_a_stable_root_that_is_safely_reached_costs_one_operator_more():
    usual, stable = (wells(BUMP, target=target).run(*STABLE) for target in ("any", "stable"))
    assert stable.operators_built == usual.operators_built + 1
    assert Kind.PSEUDO_STEP not in stable.kinds


def test_a_stable_root_beyond_a_barrier_is_not_taken():
    """From 1.441, Newton's first step for sin x lands in the next well."""

    def run(target):
        return Host(np.sin, lambda x: np.diag(np.cos(x)), 1.441, target=target).run(*STABLE)

    assert run("any").x == pytest.approx(-2 * np.pi)
    assert abs((flow := run("stable")).x) < 1e-8 and Kind.UNSAFE_ROOT in flow.kinds


def test_with_no_stable_root_the_unstable_one_is_returned():
    J = LAPLACIAN - 0.05 * np.eye(N)
    host = Host(lambda u: J @ (u - BUMP), lambda _: J, np.zeros(N), most=300, target="stable")
    assert host.run(*STABLE).reason > 0 and host.outermost.root.found.verdict == "unstable"
    np.testing.assert_allclose(host.x, BUMP, atol=1e-8)


def test_the_first_pseudo_time_step_is_linearly_implicit_euler():
    host, guess = wells(0.3 * BUMP).run("pseudo_time"), 0.3 * BUMP
    J = host.jacobian(guess)
    step = np.linalg.solve(J + np.diag(J.diagonal()), -host.F(guess))
    np.testing.assert_allclose(host.iterates[0], guess + step, rtol=1e-12)
    assert host.reason > 0


@pytest.mark.parametrize(
    ("F", "jacobian", "root"),
    [
        (lambda x: x * np.log(x) - np.e, lambda x: np.log(x) + 1, np.e),
        (lambda x: x**3 - 8, lambda x: 3 * x**2, 2),
    ],
    ids=["F is NaN", "J is singular"],
)
def test_a_bad_guess_is_no_reason_to_give_up(F, jacobian, root):
    host = Host(F, lambda x: np.diag(jacobian(x)), 0.0)
    assert host.run(*rows.LADDERS["auto"]).reason > 0 and Kind.GUESS_NUDGED in host.kinds
    assert host.x == pytest.approx(root)


def test_picards_operator_says_nothing_of_stability():
    host = Host(wells(BUMP).F, lambda _: LAPLACIAN, np.zeros(N))
    assert at_zero(host).verdict == "not checked"


def test_a_continuum_of_unstable_roots_is_not_searched_for_ever():
    def jacobian(x):
        return small_systems.jacobian(small_systems.sample_18, x)

    host = Host(small_systems.sample_18, jacobian, [200.0, 200], most=np.inf, target="stable")
    assert host.run(*STABLE).reason > 0 and host.story.count("leaving it") <= 8
