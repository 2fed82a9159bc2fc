"""The check and the march with a given mass, on real PETSc, against dense eigenvalues and flows."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from helpers import IS_COMPLEX, Problem, matrix, raises, vector, warns_once
from petsc4py import PETSc
from scipy.integrate import solve_ivp

import snes_aa

pytestmark = pytest.mark.parallel

DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
N = 30


def laplacian(n):
    return (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) ** 2


def consistent(n):
    return (4 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)) / 6


def stable(F, J, guess, mass=None, **options):
    problem = Problem(None, guess, F=F, operator=J, **DIRECT | {"target": "stable"} | options)
    if mass is not None:
        snes_aa.configure(problem.snes, mass=matrix(mass) if mass.ndim == 2 else vector(mass))
    return problem


def strut(lean=0.1, factor=1.0):
    """At twice its buckling load. Its stable roots have max |u| over 2."""
    L = laplacian(N)
    return (
        lambda u: factor * (L @ u - 20 * np.sin(u) - lean),
        lambda u: factor * (L - 20 * np.diag(np.cos(u))),
    )


def checked(J, M, **options):
    problem = Problem(None, np.zeros(len(J)), F=lambda x: J @ x, operator=lambda _: J, **DIRECT)
    return snes_aa.check_stability(problem.set(**options).solve().snes, mass=matrix(M))


def drawn_pencil(seed):
    """Reaction, diffusion and advection of up to three species. The last may be a constraint."""
    random = np.random.default_rng(seed)
    count, n = random.integers(1, 4), random.integers(3, 50)
    J = np.kron(np.diag(10 ** random.uniform(-2.5, 0, count)), laplacian(n))
    J += np.kron(3 * random.standard_normal((count, count)), np.diag(1 + random.random(n)))
    J += random.uniform(0, 0.03) * n * np.kron(np.eye(count), np.eye(n) - np.eye(n, k=-1))
    densities = 10 ** random.uniform(-0.5, 0.5, count)
    if count > 1 and seed % 3 == 0:
        densities[-1], J[-n:, -n:] = 0, J[-n:, -n:] + 20 * np.eye(n)
    M = np.kron(np.diag(densities), consistent(n))
    # Each equation has its own units and sign.
    rows = np.repeat(random.choice([-1, 1], count) * 10 ** random.uniform(-8, 8, count), n)
    rates = scipy.linalg.eigvals(-J, M)
    return rows[:, None] * J, rows[:, None] * M, rates[abs(rates) < 1e9]


@pytest.mark.parametrize("seed", range(24))
def test_the_rightmost_eigenvalue_is_the_dense_one(seed):
    J, M, rates = drawn_pencil(seed)
    right, found = rates[np.argmax(rates.real)], checked(J, M)
    assert found.verdict == ("unstable" if right.real > 0 else "stable") and not found.is_guessed
    assert found.eigenvalue == pytest.approx(complex(right.real, abs(right.imag)), rel=1e-3)
    assert found.frequency == pytest.approx(abs(right.imag), rel=1e-3)
    assert isinstance(found.eigenvalue, complex if right.imag else float)
    assert (found.unstable_modes > 0) == (right.real > 0)
    assert IS_COMPLEX or found.unstable_modes <= (rates.real > 0).sum()


def test_a_fast_mode_among_many_slow_ones_is_found():
    J = 1e-4 * laplacian(100) + np.diag(1e4 * (np.arange(100) > 80))
    J[50, 50] = -500
    assert checked(J, np.eye(100)).eigenvalue == pytest.approx(500, rel=1e-3)


def test_a_saddle_point_has_no_infinite_rate():
    B = np.random.default_rng(0).standard_normal((2, 5))
    J = np.block([[laplacian(5), B.T], [B, -1e-30 * np.eye(2)]])
    M = np.diag([1.0] * 5 + [0] * 2)
    free = scipy.linalg.null_space(B)
    found = checked(J, M, ksp_type="gmres", pc_type="none")
    assert found.verdict == "stable"
    assert found.eigenvalue == pytest.approx(
        -np.linalg.eigvalsh(free.T @ J[:5, :5] @ free)[0], 1e-3
    )


@pytest.mark.parametrize("mass", [None, np.ones(N), consistent(N)], ids=["guess", "Vec", "Mat"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"snes_lag_jacobian": -2},
        {"snes_lag_preconditioner": -2},
        {"snes_mf_operator": True, "ksp_type": "gmres", "ksp_rtol": 1e-7},
        {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_gmres_restart": 50, "ksp_rtol": 1e-8},
    ],
    ids=["direct", "lagged Jacobian", "lagged preconditioner", "matrix-free", "Krylov"],
)
def test_a_strut_buckles_and_only_a_guess_is_warned_of(options, mass):
    problem = stable(*strut(), np.zeros(N), mass, **options)
    if mass is None:
        with warns_once("a guessed time derivative has chosen this solution. Give the true one"):
            problem.solve()
    found = (problem if mass is None else problem.solve()).context.stability
    assert problem.solution.max() > 2 and found.verdict == "stable"
    assert found.is_guessed == (mass is None)


@pytest.mark.parametrize("factor", [1e-10, -1, 1e20])
def test_the_units_and_the_sign_of_f_do_not_matter(factor):
    problem = stable(*strut(0, factor), np.zeros(N), factor * consistent(N), snes_atol=0)
    assert problem.solve().solution.min() > 0 and problem.solution.max() > 2


def test_a_dirichlet_row_of_the_other_sign_is_no_mode():
    K = -laplacian(N)
    K[[0, -1]] = np.eye(N)[[0, -1]]
    problem = stable(lambda u: K @ u - 1, lambda _: K, np.zeros(N)).solve()
    assert problem.context.stability.verdict == "stable"


def test_a_smoother_is_not_taken_for_a_solver():
    found = checked(strut()[1](np.zeros(N)), np.eye(N), pc_type="sor")
    assert found.eigenvalue == pytest.approx(20 - np.linalg.eigvalsh(laplacian(N))[0], rel=1e-3)


def test_an_operator_that_is_no_jacobian_gives_the_reason():
    problem = stable(strut()[0], lambda _: laplacian(N), np.zeros(N))
    with warns_once("could not be checked: the operator is not the derivative of F"):
        assert problem.solve().context.stability.verdict == "not checked"
    assert "derivative" in problem.context.stability.reason


def brusselator(b):
    def F(z):
        return -np.array([1 - (b + 1) * z[0] + z[0] ** 2 * z[1], b * z[0] - z[0] ** 2 * z[1]])

    def J(z):
        return -np.array(
            [[2 * z[0] * z[1] - b - 1, z[0] ** 2], [b - 2 * z[0] * z[1], -(z[0] ** 2)]]
        )

    return stable(F, J, [1.05, b], np.ones(2))


def test_past_a_hopf_point_the_root_is_returned_with_a_warning():
    assert brusselator(1.99).solve().context.stability.verdict == "stable"
    with warns_once("it oscillates, with a frequency of 1 and a growth rate of 0.005"):
        problem = brusselator(2.01).solve()
    np.testing.assert_allclose(problem.solution, [1, 2.01], rtol=1e-6)
    assert problem.context.stability.unstable_modes == 2 and problem.operator_calls <= 5


@pytest.mark.parametrize("has_mass", [False, True], ids=["guess", "mass"])
@pytest.mark.parametrize("seed", range(8))
def test_a_linear_problem_costs_five_operators_at_most(seed, has_mass):
    J, M, _ = drawn_pencil(seed)
    J = (
        J / abs(J).max(1)[:, None]
        if seed % 2
        else laplacian(len(J)) - 40 * seed**2 * np.eye(len(J))
    )
    root = np.cos(np.arange(len(J)))
    problem = stable(
        lambda x: J @ (x - root), lambda _: J, 0 * root, consistent(len(J)) if has_mass else None
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", snes_aa.SolverWarning)
        assert problem.solve().context.operators <= 5
    np.testing.assert_allclose(problem.solution, root, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2], ids=["linear", "nonlinear"])
@pytest.mark.parametrize("seed", range(4))
def test_a_closed_network_keeps_its_total(seed, order):
    random = np.random.default_rng(seed)
    flows, guess = random.random((6, 6)), 10 * random.random(6)
    K = np.diag(flows.sum(0)) - flows
    F, J = lambda x: K @ x**order, lambda x: order * K * x ** (order - 1)
    end = solve_ivp(lambda _, x: -F(x), (0, 100), guess, "LSODA", rtol=1e-10).y[:, -1]
    problem = stable(F, J, guess, np.ones(6)).solve()
    np.testing.assert_allclose(problem.solution.real, end, rtol=1e-5)
    assert (
        problem.context.stability.verdict == "stable"
        and problem.context.stability.eigenvalue.real < -1
    )


def test_the_march_starts_from_a_violated_constraint():
    """A bead on a circle slides down from near its top."""

    def F(z):
        return np.array([z[2] * z[0], z[2] * z[1] + 1, z[0] ** 2 + z[1] ** 2 - 1])

    def J(z):
        return np.array([[z[2], 0, z[0]], [0, z[2], z[1]], [2 * z[0], 2 * z[1], 0]])

    problem = stable(F, J, [0.5, 6, 0], np.array([1.0, 1, 0]), ksp_type="gmres", pc_type="none")
    np.testing.assert_allclose(problem.solve().solution, [0, -1, 1], atol=1e-6)


def test_a_march_that_runs_away_ends_soon_at_newtons_root():
    problem = stable(
        lambda x: -x - x.real**3, lambda x: np.diag(-1 - 3 * x.real**2), [0.1] * 3, np.ones(3)
    )
    with warns_once("no stable one was found"):
        assert abs(problem.solve().solution).max() < 1e-8
    assert problem.operator_calls < 60


def test_a_march_goes_on_from_its_last_step(folder):
    def run(**options):
        return stable(*strut(), np.zeros(N), np.ones(N), **options).solve()

    whole = run()
    steps = [n for n, phase in enumerate(whole.column("phase")) if phase == "pseudo-time"]
    with warns_once("no stable one was found"):
        run(checkpoint=folder / "state", snes_max_it=steps[-4])
    resumed = run(restart=folder / "state")
    assert resumed.column("phase").count("pseudo-time") <= 5 < len(steps) - 3
    np.testing.assert_allclose(resumed.solution, whole.solution, rtol=1e-6)


def test_a_time_step_keeps_to_its_branch():
    """a′ = −a and 0 = 1 + a − y², whose sign makes y > 0 look unstable."""
    ts, x = PETSc.TS().create(PETSc.COMM_SELF), vector([1, 2**0.5], PETSc.COMM_SELF)

    def F(ts, t, x, rate, f):
        f.array[:] = rate.array_r[0] + x.array_r[0], 1 + x.array_r[0] - x.array_r[1] ** 2

    def J(ts, t, x, rate, shift, _, P):
        P[:, :] = np.array([[shift + 1, 0], [1, -2 * x.array_r[1]]])
        P.assemble()

    ts.setType("beuler")
    ts.setIFunction(F, x.duplicate())
    ts.setIJacobian(J, matrix(np.eye(2), PETSc.COMM_SELF))
    ts.setTimeStep(0.1)
    ts.setMaxSteps(10)
    ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
    ts.getSNES().setType("python")
    ts.getSNES().setPythonContext(snes_aa.AndersonSNES())
    snes_aa.configure(ts.getSNES(), target="stable")
    ts.solve(x)
    assert x.array_r[1] == pytest.approx((1 + 1.1**-10) ** 0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (lambda: "lumped", "mass must be a Mat, a Vec or a Firedrake form, not this str"),
        (lambda: vector(np.ones(N + 1)), "not laid out like the solution"),
        (lambda: matrix(np.zeros((N, N))), "mass is zero"),
        (lambda: vector(np.r_[np.nan, np.ones(N - 1)]), "NaN"),
    ],
)
def test_a_bad_mass_is_refused(mass, message):
    problem = stable(*strut(), np.zeros(N))
    snes_aa.configure(problem.snes, mass=mass())
    with raises(snes_aa.SetupError, message):
        problem.solve()
