"""snes_aa.continuation, on branches that are known in closed form or by shooting."""

import math

import numpy as np
import pytest
from helpers import WORLD, Problem, raises, vector, warns_once
from scipy.optimize import brentq, minimize_scalar

import snes_aa

pytestmark = pytest.mark.parallel

N = 21
LAPLACIAN = (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)) * (N + 1) ** 2
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
SOLVERS = {
    "newtonls": {"snes_type": "newtonls"},
    "newton": {},
    "operator auto": {"snes_aa_operator": "auto"},
    "plain newton": {"preset": "plain", "depth": 0, "lag": "off"},
    "finite differences": {"snes_mf_operator": True, "ksp_type": "gmres", "ksp_rtol": 1e-6},
    "picard": {},
    "no operator": {},
}


def shoot(peak):
    """The λ at which the discrete Bratu problem has this value in the middle."""

    def edge(load):
        drop = load / (N + 1) ** 2
        before, here = peak, peak - drop * math.exp(peak) / 2
        for _ in range(N // 2):
            before, here = here, 2 * here - before - drop * math.exp(here)
        return here

    return brentq(edge, 0, 5, xtol=1e-14)


PEAK = minimize_scalar(lambda peak: -shoot(peak), (0.5, 1.2, 2)).x
FOLD = shoot(PEAK)


class Family:
    """F(x, λ) and its operator, as a SNES."""

    def __init__(self, F, operator, guess, /, **options):
        self.load, self.loads = math.nan, []
        self.problem = Problem(
            None,
            guess,
            F=lambda x: F(x, self.load),
            operator=operator and (lambda x: operator(x, self.load)),
            **(DIRECT if operator else {}) | options,
        )

    def set(self, load):
        self.load = load
        self.loads.append(load)

    def follow(self, start, target, **arguments):
        arguments = {"start": start, "solution": self.problem.x, "monitor": False} | arguments
        return snes_aa.continuation(self.problem.snes, self.set, target, **arguments)


def bratu(solver="newton", **options):
    def F(u, load):
        forces = LAPLACIAN @ u - load * np.exp(u)
        return np.linalg.solve(LAPLACIAN, forces) if solver == "no operator" else forces

    def operator(u, load):
        return LAPLACIAN - (solver != "picard") * load * np.diag(np.exp(u))

    options = SOLVERS[solver] | options
    return Family(F, None if solver == "no operator" else operator, np.zeros(N), **options)


def test_the_shooting_finds_the_published_fold():
    assert pytest.approx(3.513830719, abs=2 / (N + 1) ** 2) == FOLD


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_target_just_short_of_the_fold(solver):
    family = bratu(solver)
    path = family.follow(0, FOLD - 1e-3)
    assert (path.converged, path.parameter, path.fold) == (True, FOLD - 1e-3, None)
    lower = brentq(lambda peak: shoot(peak) - path.parameter, 0.1, PEAK)
    assert family.problem.solution.max() == pytest.approx(lower, abs=1e-6)
    assert min(family.loads) >= 0
    assert max(family.loads) == family.load == path.parameter


@pytest.mark.parametrize("target", [FOLD + 1e-3, 4, 1000])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_target_beyond_the_fold(solver, target):
    family = bratu(solver)
    with warns_once("met a fold at 3.51"):
        path = family.follow(0, target)
    assert not path.converged
    assert path.fold == pytest.approx(FOLD, abs=1e-5)
    assert family.load == path.parameter == pytest.approx(FOLD, abs=1e-5)
    assert shoot(family.problem.solution.max()) == pytest.approx(path.parameter, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_it_goes_round_both_folds_of_an_s_curve(seed):
    """x = Qy, where y₀³ − 3y₀ = λ, in any units, and the other entries follow y₀."""
    random = np.random.default_rng(seed)
    Q = np.linalg.qr(random.standard_normal((4, 4)))[0] * 10 ** random.uniform(-3, 3)
    unit, shares = random.choice([-1, 1]) * 10 ** random.uniform(-3, 3), random.uniform(-1, 1, 3)
    first, last = -random.uniform(2.5, 3.5), random.uniform(2.05, 4)

    def F(x, load):
        y = np.linalg.solve(Q, x)
        return np.r_[y[0] ** 3 - 3 * y[0] - load / unit, y[1:] - shares * y[0]]

    def jacobian(x, _):
        matrix = np.eye(4)
        matrix[:, 0] = np.r_[3 * np.linalg.solve(Q, x)[0] ** 2 - 3, -shares]
        return matrix @ np.linalg.inv(Q)

    solver = SOLVERS[["newtonls", "newton", "plain newton"][seed % 3]]
    family = Family(F, jacobian, Q @ np.r_[first, shares * first] * 1.1, **solver)
    path = family.follow(*(unit * (y**3 - 3 * y) for y in (first, last)))
    assert path.converged
    np.testing.assert_allclose(
        np.linalg.solve(Q, family.problem.solution), np.r_[last, shares * last], atol=1e-6
    )
    np.testing.assert_allclose(np.divide(path.folds_passed, unit), [2, -2], rtol=0.15)


def test_it_names_the_folds_that_it_passes():
    family = Family(
        lambda x, load: x**3 - 3 * x - load, lambda x, _: np.diag(3 * x**2 - 3), [-3.0] * 3
    )
    path = family.follow(-18, 18)
    assert path.folds_passed == pytest.approx([2, -2], rel=0.1)
    assert "round folds near" in path.message
    arcs = [stage for stage in path.stages if stage.accepted and "arc" in stage.event]
    # In x the branch is a straight line, so only the landing needs a correction.
    assert max(norm for stage in arcs[:-1] for norm in stage.step_norms) < 1e-9
    assert arcs[-1].step_norms[0] > 10 * arcs[-1].step_norms[-1] > 0
    np.testing.assert_allclose(family.problem.solution, 3)


@pytest.mark.parametrize("solver", ["newtonls", "newton", "plain newton"])
@pytest.mark.parametrize(
    "solution",
    [lambda load: 0 * load, lambda load: 1 + load, lambda load: max(load - 0.6, 0) * 50],
    ids=["still", "straight", "kinked"],
)
def test_branches_that_need_no_correction(solver, solution):
    family = Family(
        lambda x, load: LAPLACIAN @ (x - solution(load)),
        lambda *_: LAPLACIAN,
        np.ones(N),
        **SOLVERS[solver],
    )
    assert family.follow(0, 1).converged
    np.testing.assert_allclose(family.problem.solution, solution(1), atol=1e-7)


def test_it_backs_off_where_f_is_undefined():
    def F(x, load):
        return np.log(x) + 12 * load

    family = Family(F, lambda x, _: np.diag(1 / x), np.ones(3), snes_type="newtonls")
    path = family.follow(0, 1, step=0.5)
    assert path.converged
    assert not all(stage.accepted for stage in path.stages)
    np.testing.assert_allclose(family.problem.solution, math.exp(-12), rtol=1e-6)


def test_a_tenfold_fall_from_a_wild_first_step_is_no_solution():
    """Beyond λ = 1, Newton's steps halve for a while and yet there is no root."""

    def F(x, load):
        return x - load if load < 1 else (x - load + 0.001) ** 2 + 0.01

    def jacobian(x, load):
        return np.diag(np.ones(3) if load < 1 else 2 * (x - load + 0.001))

    family = Family(F, jacobian, np.zeros(3), **SOLVERS["plain newton"])
    with warns_once("the continuation"):
        path = family.follow(0, 2)
    assert not next(stage for stage in path.stages if stage.parameter >= 1).accepted


def test_factors_are_kept_unless_the_user_says_not():
    kept, fresh = bratu(), bratu(lag="off")
    assert kept.follow(0, 2).converged
    assert fresh.follow(0, 2).converged
    assert kept.problem.operator_calls < fresh.problem.operator_calls / 2


def test_the_solver_is_left_as_it_was():
    family = bratu(snes_rtol=1e-9, snes_max_it=77, snes_error_if_not_converged=True)
    with warns_once("fold"):
        family.follow(0, 4)
    snes = family.problem.snes
    assert (snes.rtol, snes.max_it) == (1e-9, 77)
    family.set(1)
    assert family.problem.solve().context.settings.chosen_by == ""
    family.set(4)
    with pytest.raises(Exception, match="91"):
        family.problem.solve()


def test_each_stage_is_reported(capfd):
    seen = []
    path = bratu().follow(0, 3, monitor=seen.append)
    assert seen == path.stages
    assert (seen[0].parameter, seen[-1].parameter) == (0, 3)
    bratu().follow(0, 3, monitor=True)
    assert WORLD.bcast(capfd.readouterr().out.count("continuation: ")) == len(seen)


def test_a_limit_on_the_solves_leaves_an_accurate_solution():
    family = bratu()
    with warns_once("used up its solves"):
        path = family.follow(0, 3, max_solves=3)
    assert not path.converged
    assert 0 < shoot(family.problem.solution.max()) == pytest.approx(path.parameter, abs=1e-7)


def test_a_start_with_no_solution():
    family = bratu("newtonls")
    with warns_once("could not solve at the start"):
        path = family.follow(5, 1)
    assert not path.converged
    assert math.isnan(path.parameter)
    assert not family.problem.solution.any()


def test_a_start_at_the_target():
    family = bratu()
    assert len(family.follow(2, 2).stages) == 1
    assert shoot(family.problem.solution.max()) == pytest.approx(2, abs=1e-7)


def test_an_interruption_leaves_the_last_solution():
    def interrupt(stage):
        if stage.parameter > 1:
            raise KeyboardInterrupt

    family = bratu()
    with pytest.raises(KeyboardInterrupt):
        family.follow(0, 3, monitor=interrupt)
    assert 1 < family.load == pytest.approx(shoot(family.problem.solution.max()), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"start": None}, "start is needed"),
        ({"target": math.nan if WORLD.rank == WORLD.size - 1 else 1}, "target cannot be nan"),
        ({"step": -1}, "step cannot be -1"),
        ({"max_solves": 0}, "max_solves cannot be 0"),
        ({"solution": None}, "solution must be the Vec"),
        ({"parameter": 3.0}, "not this float"),
        ({"solver": "snes"}, "not this str"),
    ],
)
def test_bad_arguments(arguments, cause):
    family = bratu()
    good = {"solver": family.problem.snes, "parameter": family.set, "target": 1, "start": 0}
    with raises(snes_aa.SetupError, cause):
        snes_aa.continuation(**good | {"solution": family.problem.x} | arguments)
    assert not family.loads


def test_bounds_hold_all_the_way():
    family = bratu()
    family.problem.snes.setVariableBounds(vector(np.zeros(N)), vector(np.full(N, 0.5)))
    assert family.follow(0, 6).converged
    u = family.problem.solution
    forces = LAPLACIAN @ u - 6 * np.exp(u)
    assert max(x.max() for x in family.problem.visited) == 0.5
    np.testing.assert_allclose(np.minimum(-forces, 0.5 - u), 0, atol=1e-5)


def test_a_pitchfork_does_not_end_the_path():
    family = Family(
        lambda u, load: LAPLACIAN @ u - load * np.sin(u),
        lambda u, load: LAPLACIAN - load * np.diag(np.cos(u)),
        2 * np.sin(np.pi * np.arange(1, N + 1) / (N + 1)),
        snes_aa_operator="auto",
    )
    path = family.follow(20, 4)
    assert path.converged and path.fold is None and abs(family.problem.solution).max() < 1e-8


def test_the_monitor_sees_its_stage_and_the_folds_are_right_to_their_digits():
    """x³ − 3x = λ turns at λ = ±2."""
    family = Family(lambda x, load: x**3 - 3 * x - load, lambda x, _: np.diag(3 * x**2 - 3), [-3.0])
    seen = []

    def monitor(stage):
        if stage.accepted:
            (x,) = family.problem.solution
            seen.append((family.load - stage.parameter, x**3 - 3 * x - stage.parameter))

    path = family.follow(-18, 18, monitor=monitor)
    assert any("arc" in stage.event for stage in path.stages)
    assert not np.transpose(seen)[0].any() and abs(np.transpose(seen)[1]).max() < 0.5
    assert path.folds_passed == pytest.approx([2, -2], rel=1e-5)
