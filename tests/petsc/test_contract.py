"""The same scripts under newtonls and under the plugin, which must look alike to their caller.

With depth 0 the plugin takes Newton's own steps, and with ``norm function`` it shows the same norm.
"""

import numpy as np
import pytest
from helpers import GIVEN, PLUGIN, WORLD, Problem, Reason, fill, set_options, whole
from maps import diffusion
from petsc4py import PETSc

from snes_aa.petsc.compat import capi, members

pytestmark = pytest.mark.parallel

F, PICARD, NEWTON, SOLUTION = diffusion(load=8.0)
ZERO = np.zeros(12)
USER = getattr(Reason, "DIVERGED_USER", Reason.DIVERGED_LOCAL_MIN)
THEIRS = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_stol": 0}
OURS = {"depth": 0, "norm": "function", "diagnose": "off"}
new_petsc = pytest.mark.skipif(capi.IS_OLD, reason="old PETSc's own solvers differ here")


class Script:
    """A problem that notes all that its caller can see."""

    def __init__(self, solver, operator=PICARD, **options):
        self.calls, self.in_function, self.in_hook = [], lambda: None, lambda k: None

        def function(x):
            self.calls.append("F")
            self.in_function()
            return F(x)

        def jacobian(x):
            self.calls.append("J")
            return operator(x)

        self.problem = Problem(None, ZERO, F=function, operator=jacobian, **solver | options)
        self.snes = snes = self.problem.snes
        snes.setConvergenceHistory()
        snes.setUpdate(lambda _, k: self.calls.append(("hook", k, snes.its)) or self.in_hook(k))
        snes.setMonitor(lambda _, k, norm: self.calls.append(("monitor", k, self.vectors(k))))

    def vectors(self, iteration):
        snes = self.snes
        seen = [whole(snes.getSolution()), whole(snes.getFunction()[0]), [snes.norm, snes.its]]
        if iteration:
            getters = ("SNESGetUpdateNorm", "SNESGetSolutionNorm")
            seen += [
                whole(snes.getSolutionUpdate()),
                [capi.get(g, snes, capi.Real) for g in getters],
            ]
        return pytest.approx(np.concatenate(seen), rel=1e-6, abs=1e-11)

    def outcome(self):
        snes, self.calls[:] = self.snes, []
        self.problem.solve()
        norms, linear_iterations = snes.getConvergenceHistory()
        return {
            "reason": snes.reason,
            "iterations": snes.its,
            "functions": snes.getFunctionEvaluations(),
            "linear iterations": snes.getLinearSolveIterations(),
            "linear failures": snes.getKSPFailures(),
            "step failures": snes.getStepFailures(),
            "history": (list(norms), list(linear_iterations)),
            "calls": list(self.calls),
            "vectors": self.vectors(snes.its),
        }


def plain(value):
    """With each approximate array as a list, to compare with another's approximate one."""
    if isinstance(value, list | tuple):
        return type(value)(map(plain, value))
    return getattr(value, "expected", value)


def assert_alike(theirs, ours, but=()):
    for name in theirs.keys() - set(but):
        if name == "history":
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-12)
        elif name == "calls":
            assert len(ours[name]) == len(theirs[name])
            for mine, other in zip(ours[name], theirs[name], strict=True):
                assert mine[:2] == other[:2]
                assert len(mine) < 3 or mine[2] == plain(other[2])
        else:
            assert ours[name] == plain(theirs[name]), name


def both(**options):
    return Script(THEIRS, **options), Script(OURS, **options)


@new_petsc
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"operator": NEWTON},
        {"snes_atol": 1e-4},
        {"snes_atol": 1e3},
        {"snes_atol": 1e3, "snes_force_iteration": True},
        {"snes_max_it": 3},
        {"snes_max_it": 0},
        {"snes_max_funcs": 4},
        {"snes_lag_jacobian": 3},
        {"snes_lag_jacobian": 5, "snes_lag_jacobian_persists": True},
        {"snes_ksp_ew": True},
        {"snes_ksp_ew": True, "snes_ksp_ew_version": 1},
        {"snes_convergence_test": "skip", "snes_max_it": 4},
        {"ksp_max_it": 5, "snes_max_linear_solve_fail": 100},
    ],
    ids=lambda options: " ".join(options) or "picard",
)
def test_callbacks_reasons_counters_and_vectors(options):
    theirs, ours = both(**options)
    for _ in range(2):
        assert_alike(theirs.outcome(), ours.outcome())


@new_petsc
def test_a_linear_solve_that_fails_at_once():
    theirs, ours = (script.outcome() for script in both(ksp_max_it=1))
    assert ours["reason"] == Reason.DIVERGED_LINEAR_SOLVE
    assert_alike(theirs, ours, but=["vectors"])


def test_by_default_only_the_monitors_wait_for_the_operator():
    theirs, ours = Script(THEIRS).outcome(), Script({"depth": 0}).outcome()
    for outcome in (theirs, ours):
        outcome["calls"] = [call for call in outcome["calls"] if call[0] != "monitor"]
    assert_alike(theirs, ours, but=["history", "vectors"])
    assert ours["history"][1] == theirs["history"][1]


def test_a_hook_may_fill_the_operator_and_change_f():
    def outcome(solver):
        lagged = np.full(12, np.nan)
        script = Script(solver, lambda _: PICARD(lagged), snes_max_it=3)

        def hook(_):
            lagged[:] = whole(script.snes.getSolution())
            script.snes.getFunction()[0].scale(0.5)

        script.in_hook = hook
        script.outcome()
        return script.problem.solution

    np.testing.assert_allclose(outcome({"depth": 0}), outcome(THEIRS))


def test_a_hook_from_c():
    script, seen = Script({}), []
    script.snes.setUpdate(None)
    hook = members.Update(lambda _, k: seen.append(k) or 0)
    capi.call("SNESSetUpdate", script.snes, hook)
    assert script.outcome()["iterations"] == len(seen) > 3


@pytest.mark.parametrize("options", [{}, OURS, {"map": "function", "beta": 0.1}])
@pytest.mark.parametrize("where", ["function", "hook"])
@pytest.mark.parametrize("reason", [USER, Reason.CONVERGED_ITS])
def test_a_reason_set_in_a_callback_ends_the_solve(reason, where, options):
    script = Script(options or GIVEN)

    def stop(*_):
        if script.calls.count("F") == 3:
            script.snes.setConvergedReason(reason)

    setattr(script, f"in_{where}", stop)
    outcome = script.outcome()
    assert (outcome["reason"], outcome["iterations"]) == (reason, 1 if where == "function" else 2)
    np.testing.assert_allclose(whole(script.snes.getFunction()[0]), F(script.problem.solution))


@pytest.mark.parametrize("operator", [None, PICARD], ids=["function", "ksp"])
def test_after_a_failure_the_function_vector_matches_x(operator):
    def spoilt(x):
        return F(x) * (np.nan if len(problem.visited) == 3 else 1)

    problem = Problem(None, ZERO, F=spoilt, operator=operator, preset="plain")
    assert problem.solve().reason < 0
    np.testing.assert_allclose(whole(problem.snes.getFunction()[0]), F(problem.solution))


def test_the_npc_map_shows_f_and_keeps_to_the_limit_on_evaluations():
    options = {"npc_snes_type": "ksponly", "npc_pc_type": "jacobi"}
    problem, seen = Problem(None, ZERO, F=F, operator=PICARD, snes_max_funcs=3, **options), []
    problem.snes.setMonitor(
        lambda snes, *_: seen.append(whole(snes.getFunction()[0]) - F(whole(snes.getSolution())))
    )
    assert problem.solve().reason == Reason.DIVERGED_FUNCTION_COUNT
    np.testing.assert_allclose(seen, np.zeros((3, 12)), atol=1e-15)


@new_petsc
def test_as_a_one_step_right_npc_it_builds_one_operator():
    def counts(**inner):
        inner = {f"npc_{name}": value for name, value in (inner | {"pc_type": "jacobi"}).items()}
        problem = Problem(None, ZERO, F=F, operator=PICARD, snes_type="ngmres", **inner).solve()
        return problem.reason, problem.snes.its, problem.operator_calls, len(problem.visited)

    assert counts(**PLUGIN, **GIVEN) == counts(**THEIRS)


@pytest.mark.parametrize("before", ["newtonls", "nrichardson"])
def test_the_linear_solvers_options_are_read_whatever_the_type_was(before):
    snes = PETSc.SNES().create()
    snes.setType(before)
    set_options(**PLUGIN, ksp_type="cg", pc_type="sor")
    snes.setFromOptions()
    assert (snes.getKSP().getType(), snes.getKSP().getPC().getType()) == ("cg", "sor")


@pytest.mark.parametrize("chosen", [None, 7])
def test_another_type_gets_its_own_defaults_back(chosen):
    usual = PETSc.SNES().create()
    usual.setType("newtonls")
    snes = Problem(np.cos, [0.0]).set().solve().snes
    for each in (usual, snes):
        each.setTolerances(max_it=chosen)
    snes.setType("newtonls")
    assert (snes.getTolerances(), snes.max_funcs) == (usual.getTolerances(), usual.max_funcs)


@pytest.mark.skipif(WORLD.size > 1, reason="PETSc's own LU is serial")
@pytest.mark.parametrize("solver", [THEIRS, {}], ids=["newtonls", "plugin"])
def test_a_zero_pivot_raises_if_the_user_asks(solver):
    options = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}
    with pytest.raises(PETSc.Error):
        Script(solver, lambda _: np.ones((12, 12)), **options).outcome()


def bratu_on_a_dmda(**options):
    """−u″ = 2 exp(u), with no Jacobian given. Returns the SNES and its norms."""

    def function(snes, x, f):
        u = whole(x)
        residual = u.copy()
        residual[1:-1] = -np.diff(u, 2) * (len(u) - 1) - 2 * np.exp(u[1:-1]) / (len(u) - 1)
        fill(f, residual)

    snes = PETSc.SNES().create()
    snes.setOptionsPrefix(prefix := f"da{abs(hash(str(options)))}_")
    snes.setDM(PETSc.DMDA().create([9], stencil_width=1).refine().refine())
    snes.setFunction(function, None)
    set_options(prefix, **options)
    snes.setFromOptions()
    snes.setConvergenceHistory()
    snes.solve(None, snes.getDM().createGlobalVec())
    assert snes.reason > 0
    assert whole(snes.getSolution()).max() == pytest.approx(0.32895, abs=2e-4)
    return snes.getConvergenceHistory()[0]


@pytest.mark.parametrize("name", ["auto", "ksp"])
def test_colouring(name):
    assert len(bratu_on_a_dmda(**PLUGIN, snes_fd_color=True, snes_aa_map=name)) < 8


@new_petsc
@pytest.mark.parametrize("schedule", ["none", "always", "finalonly"])
def test_as_a_fas_smoother(schedule):
    def norms(solver):
        smoother = solver | {"snes_norm_schedule": schedule, "snes_fd_color": True}
        smoother |= {"ksp_type": "richardson", "ksp_max_it": 3, "pc_type": "sor"}
        smoother |= {"ksp_convergence_test": "skip"}
        levels = {f"fas_levels_{name}": value for name, value in smoother.items()}
        return bratu_on_a_dmda(snes_type="fas", snes_fas_levels=3, **levels)

    np.testing.assert_allclose(norms(PLUGIN), norms(THEIRS), rtol=1e-4, atol=1e-12)


def test_the_search_for_members_has_a_limit(monkeypatch):
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    assert 0 < members._safe_size(snes) < members.SEARCH_LIMIT
    monkeypatch.setattr(members, "SEARCH_LIMIT", 64)
    assert members._safe_size(snes) is None
