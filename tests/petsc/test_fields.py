"""A success holds in every field and region, whatever operator has been kept."""

import numpy as np
import pytest
from helpers import GIVEN, IS_COMPLEX, WORLD, Problem, Reason, vector
from petsc4py import PETSc

pytestmark = pytest.mark.parallel

N = 12
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
DIFFERENCE = np.diff(np.eye(N + 2)[:, 1:-1], axis=0)
LAPLACIAN = DIFFERENCE.T @ DIFFERENCE
BUMP = np.sin(np.pi * np.arange(1, N + 1) / (N + 1))


def interlaced(fields):
    x = PETSc.Vec().createMPI(2 * N, bsize=fields)
    x.set(0)
    return x


class TwoBlocks:
    """Diffusion with a cubic reaction, in two blocks of rows, each with its scale and its size.

    The loads make a known vector the solution. With ``fields`` 2, the blocks are the vector's.
    """

    def __init__(self, fields, **options):
        self.rows, self.sizes, self.reactions = np.ones((3, 2))
        self.problem = Problem(
            None,
            np.zeros(2 * N),
            F=lambda x: self.forces(x) - self.load,
            operator=self.jacobian,
            x=interlaced(fields),
            **options,
        )
        matrix = PETSc.Mat().createAIJ((self.problem.x.getSizes(),) * 2, nnz=(2 * N, 2 * N))
        callback = self.problem.snes.getJacobian()[2][0]
        self.problem.snes.setJacobian(callback, matrix, matrix)

    def forces(self, x):
        u = x.reshape(N, 2) / self.sizes
        return (
            self.rows * (LAPLACIAN @ u + self.reactions * u**3 + [0, 0.01] * u[:, ::-1])
        ).ravel()

    def jacobian(self, x):
        u = x / np.tile(self.sizes, N)
        matrix = np.kron(LAPLACIAN, np.eye(2)) + np.diag(3 * np.tile(self.reactions, N) * u**2)
        matrix = matrix + 0.01 * np.kron(np.eye(N), np.eye(2, k=-1))
        return np.tile(self.rows, N)[:, None] * matrix / np.tile(self.sizes, N)

    def error_at(self, shapes):
        """Solve from the last solution. Returns the worst block's relative error, or NaN."""
        exact = shapes * self.sizes
        self.load, problem = self.forces(exact.ravel()), self.problem
        has_converged = problem.solve(problem.solution).reason > 0
        errors = abs(problem.solution.reshape(N, 2) - exact).max(0) / abs(exact).max(0)
        problem.x.array_w[:] = exact.ravel()[slice(*problem.x.getOwnershipRange())]
        return errors.max() if has_converged else np.nan


def shapes(random):
    return np.outer(BUMP, random.uniform(0.5, 1.5, 2)) + 0.1 * random.random((N, 2))


@pytest.mark.parametrize("seed", range(12 if WORLD.size == 1 and not IS_COMPLEX else 2))
@pytest.mark.parametrize("option", ["lag", "operator"])
@pytest.mark.parametrize("fields", [1, 2])
def test_wild_jumps_of_scale_give_no_wrong_answer_where_newton_is_right(fields, option, seed):
    random = np.random.default_rng(seed)
    ours = TwoBlocks(fields, **{f"snes_aa_{option}": "auto"}, **DIRECT)
    newton = TwoBlocks(fields, snes_type="newtonls", **DIRECT)
    ours.sizes = newton.sizes = 10 ** random.uniform(-5, 5, 2) if fields == 2 else np.ones(2)
    for _ in range(8):
        ours.rows = newton.rows = 10 ** random.uniform(-6, 6, 2)
        ours.reactions = newton.reactions = random.choice([0, 0, 0.01, 1], 2)
        exact = shapes(random)
        error, newtons_error = ours.error_at(exact), newton.error_at(exact)
        # With one field, a block whose rows are small is beyond any solver's residual.
        if fields == 2 or newtons_error < 1e-6:
            assert error < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        DIRECT,
        {"ksp_rtol": 1e-5},
        {"newton_tol": 1e20, "aa_newton_pc_type": "redundant", **DIRECT},
        {"npc_snes_type": "ksponly", "npc_ksp_type": "preonly", "npc_pc_type": "redundant"},
        {"snes_aa_operator": "auto", "ksp_rtol": 1e-5},
    ],
    ids=["direct", "iterative", "newtonls", "npc", "auto iterative"],
)
def test_a_trace_beside_a_pressure(options):
    run = TwoBlocks(2, **options)
    run.sizes = run.rows = np.array([1e6, 1e-3])
    run.reactions = np.array([0, 5.0])
    assert run.error_at(shapes(np.random.default_rng(0))) < 1e-5


@pytest.mark.parametrize("options", [{}, {"lag": "auto"}], ids=["fresh", "lagged"])
@pytest.mark.parametrize("guess", [0, 1])
def test_a_field_that_is_zero_at_the_solution_blocks_nothing(guess, options):
    run = TwoBlocks(2, **DIRECT, **options)
    exact = np.outer(BUMP, [1, 0]).ravel()
    run.load = run.forces(exact)
    assert run.problem.solve(guess).reason > 0
    assert run.problem.snes.its < 30
    np.testing.assert_allclose(run.problem.solution, exact, atol=1e-6)


def test_a_checkpoint_keeps_the_fields_balanced(folder):
    def run(**options):
        blocks = TwoBlocks(2, **DIRECT, **GIVEN, **options)
        blocks.sizes = blocks.rows = np.array([1e6, 1e-3])
        blocks.reactions = np.array([0, 5.0])
        return blocks.error_at(shapes(np.random.default_rng(0))), blocks.problem

    whole = run()[1]
    stop = whole.column("event").index("fields reweighed") + 1
    run(checkpoint=folder / "state", snes_max_it=stop)
    error, resumed = run(restart=folder / "state")
    assert error < 1e-5 and resumed.context.history == whole.context.history


@pytest.mark.parametrize("steps", [(1, 1e-6), (1e-6, 1)])
@pytest.mark.parametrize("test", ["residual", "own"])
def test_the_norm_of_one_operator_is_not_compared_with_anothers(test, steps):
    dt, load = [0.0], [0.0]
    problem = Problem(
        None,
        np.zeros(N),
        F=lambda u: u / dt[0] + LAPLACIAN @ u + u**3 - load[0],
        operator=lambda u: np.eye(N) / dt[0] + LAPLACIAN + np.diag(3 * u**2),
        **DIRECT | {"lag": "auto", "snes_rtol": 1e-5, "stopping": "residual", "recovery": False},
    )
    if test == "own":
        norms = []
        problem.snes.setConvergenceTest(
            lambda _, k, all: norms.insert(k, all[2]) or 3 * (k > 0 and all[2] < 1e-5 * norms[0])
        )
    for dt[0], exact in zip(steps, (BUMP, BUMP / 2), strict=True):
        load[0] = exact / dt[0] + LAPLACIAN @ exact + exact**3
        assert problem.solve(problem.solution).reason > 0
        np.testing.assert_allclose(problem.solution, exact, rtol=1e-3)


@pytest.mark.parametrize("scale", [1e6, 1e14])
def test_a_reason_names_a_tolerance_that_was_met(scale):
    def F(u):
        return scale * (LAPLACIAN @ u + u**3 - BUMP)

    tolerances = {"snes_rtol": 0, "snes_stol": 0, "snes_atol": 1e-6}
    problem = Problem(None, BUMP, F=F, operator=lambda _: 3 * scale * np.eye(N), **tolerances)
    is_met = np.linalg.norm(F(problem.solve().solution)) < 1e-6
    assert is_met == (scale == 1e6)
    assert problem.reason == (Reason.CONVERGED_FNORM_ABS if is_met else 4)


@pytest.mark.skipif(IS_COMPLEX, reason="vinewtonrsls is for real scalars")
def test_the_test_that_a_vi_type_leaves_behind_is_not_the_users():
    problem = Problem(
        None,
        np.zeros(N),
        F=lambda u: (1e-9 + u @ u) * (LAPLACIAN @ u) - BUMP,
        operator=lambda u: (1e-9 + u @ u) * LAPLACIAN + 2 * np.outer(LAPLACIAN @ u, u),
        snes_type="vinewtonrsls",
        **DIRECT,
    )
    problem.set(snes_type="python", snes_python_type="snes_aa.AndersonSNES")
    problem.snes.setVariableBounds(vector(np.zeros(N)), vector(np.full(N, 1e20)))
    u = problem.solve().solution
    assert problem.reason > 0
    np.testing.assert_allclose((u @ u) * (LAPLACIAN @ u), BUMP, rtol=1e-5)


@pytest.mark.parametrize("option", ["lag", "operator"])
def test_a_kept_operator_whose_rows_have_become_far_too_large_hides_nothing(option):
    """As when a penalty is lifted. Those rows' w is tiny, and the others make all of ‖F‖."""
    run, random = TwoBlocks(1, **{f"snes_aa_{option}": "auto"}, **DIRECT), np.random.default_rng(0)
    run.reactions = np.zeros(2)
    for run.rows in (*[np.array([1e9, 1e12])] * 2, np.array([1e9, 1e-3])):
        assert run.error_at(shapes(random)) < 1e-6
    assert "F does not bear out the old operator" in run.problem.events


def test_a_small_field_that_is_slow_has_its_own_estimate_of_the_error():
    rates, exact = np.tile([0.1, 1 - 1e-4], N), np.tile([1, 1e-9], N)
    guess = exact * np.tile([0, 1.002], N)
    problem = Problem(lambda x: exact + rates * (x - exact), guess, x=interlaced(2)).solve()
    assert problem.reason > 0
    np.testing.assert_allclose(problem.solution, exact, rtol=1e-5)


def test_a_field_that_decays_to_zero_is_judged_by_its_guess():
    rates = np.linspace(0.3, 0.8, 2 * N)
    exact = np.tile([1.0, 0], N)
    problem = Problem(lambda x: exact + rates * (x - exact), np.full(2 * N, 0.5), x=interlaced(2))
    assert problem.set(depth=0).solve().reason > 0 and problem.snes.its < 160
    np.testing.assert_allclose(problem.solution, exact, atol=1e-6)
