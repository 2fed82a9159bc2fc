"""A script with Newton's own settings loses nothing by changing to us, and fails no worse."""

import ctypes
import gc

import numpy as np
import pytest
from helpers import (
    GIVEN,
    PLUGIN,
    WORLD,
    Problem,
    Reason,
    fill,
    hopeless,
    raises,
    set_options,
    vector,
    warns_once,
    whole,
)
from maps import diffusion, small_systems
from petsc4py import PETSc

import snes_aa
from snes_aa.petsc.compat import capi

pytestmark = pytest.mark.parallel
serial = pytest.mark.skipif(WORLD.size > 1 or capi.IS_OLD, reason="once is enough")

F, PICARD, NEWTON, SOLUTION = diffusion(12, 300.0)
ZERO = np.zeros(12)
AUTO = {"snes_aa_operator": "auto", "diagnose": "quiet"}
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}


@serial
def test_a_small_limit_on_iterations():
    def is_solved(F, start, **options):
        exact = {"ksp_type": "preonly", "pc_type": "lu", "snes_max_it": 10}
        exact["pc_factor_mat_solver_type"] = "umfpack"
        operator = lambda x: small_systems.jacobian(F, x)  # noqa: E731
        problem = Problem(None, start, F=F, operator=operator, **exact | options).solve()
        PETSc.Options().clear()
        return problem.reason > 0 and abs(F(problem.solution)).max() < 1e-6

    with np.errstate(all="ignore"):
        cases = [
            (F, start * (1 + 0.2 * seed * np.cos(np.arange(len(start)) + seed)))
            for _, F, start in small_systems.cases()
            for seed in range(3)
        ]
        theirs = [case for case in cases if is_solved(*case, snes_type="newtonls")]
        ours = [
            case
            for case in theirs
            if is_solved(*case, **AUTO | {"diagnose": "off", "check_stability": "never"})
        ]
    assert len(ours) >= 0.95 * len(theirs) > 15


def test_eisenstat_and_walkers_option_is_kept_but_does_no_harm():
    def run(**options):
        problem = Problem(None, ZERO, F=F, operator=NEWTON, ksp_rtol=1e-5, **AUTO, **options)
        return problem.solve()

    with_it, without = run(snes_ksp_ew=True), run()
    assert with_it.reason > 0 and with_it.snes.getUseEW()
    assert with_it.context.history == without.context.history


@pytest.mark.parametrize("option", [AUTO, {"lag": "auto"}, {"map": "ksp"}], ids=str)
def test_with_no_jacobian_petsc_makes_one(option):
    problem = Problem(None, SOLUTION / 2, F=F, pc_type="redundant", **option)
    if capi.IS_OLD or WORLD.size > 1:
        # There newtonls too needs a DM that can colour.
        problem.snes.setDM(PETSc.DMDA().create([12], stencil_width=1))
        problem.snes.setFunction(lambda _, x, f: fill(f, F(whole(x))), None)
        problem.x = problem.snes.getDM().createGlobalVec()
    assert problem.solve().reason > 0 and 0 < problem.context.operators < 12
    np.testing.assert_allclose(problem.solution, SOLUTION, rtol=1e-6)


def test_colouring_that_is_asked_for_from_python():
    snes = PETSc.SNES().create()
    snes.setDM(PETSc.DMDA().create([12], stencil_width=1))
    snes.setFunction(lambda _, x, f: fill(f, F(whole(x))), None)
    snes.setUseFD(True)
    set_options(**PLUGIN)
    snes.setFromOptions()
    snes.solve(None, fill(snes.getDM().createGlobalVec(), SOLUTION / 2))
    assert snes.reason > 0 and snes.getPythonContext().operators


@pytest.mark.parametrize("options", [{}, AUTO], ids=["given", "auto"])
def test_a_pre_check_limits_each_step(options):
    def limit(x, y):
        y.array[:] = np.clip(y.array.real, -0.5, 0.5)
        return True

    problem = Problem(None, ZERO, F=F, operator=NEWTON, **DIRECT, **options)
    problem.snes.setLineSearchPreCheck(limit)
    assert problem.solve().reason > 0
    assert abs(problem.visited[1]).max() == 0.5 and np.max(np.real(problem.visited)) < 8


def test_a_post_check_from_c_has_the_last_word():
    pointer, flag = ctypes.c_void_p, ctypes.POINTER(ctypes.c_bool)

    @ctypes.CFUNCTYPE(ctypes.c_int, *[pointer] * 4, flag, flag, pointer)
    def cap(search, x, y, w, changes_y, changes_w, _):
        changes_w[0] = True
        return capi.library.VecPointwiseMin(pointer(w), pointer(w), pointer(ceiling.handle))

    ceiling = vector(np.full(12, 6.0))
    problem = Problem(None, ZERO, F=F, operator=NEWTON, **DIRECT, **AUTO)
    search = pointer(capi.get("SNESGetLineSearch", problem.snes, pointer))
    capi.check(capi.library.SNESLineSearchSetPostCheck(search, cap, None))
    assert problem.solve().reason > 0 and np.max(np.real(problem.visited)) == 6


def test_newtons_options_outlive_the_database():
    options = {"aa_newton_snes_max_it": 7, "aa_newton_pc_type": "jacobi", "newton_tol": 0.1}
    problem = Problem(None, ZERO, F=F, operator=PICARD, **options)
    for name in options.keys() - {"newton_tol"}:
        del PETSc.Options()[problem.prefix + name]
    assert problem.solve().reason > 0
    assert problem.context._work.newton.snes.max_it == 7


@pytest.mark.parametrize(
    "linear",
    [
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"pc_type": "bjacobi", "sub_pc_type": "lu"},
        {"pc_type": "asm", "sub_pc_type": "lu"},
        {"pc_type": "redundant"},
    ],
    ids=lambda linear: linear["pc_type"],
)
@pytest.mark.parametrize("options", [{}, {"lag": "auto"}], ids=["fresh", "lagged"])
def test_a_failed_factorisation_spoils_no_later_solve(linear, options):
    problem = Problem(None, ZERO, F=F, operator=lambda u: NEWTON(u) * u.any(), **options or GIVEN)
    set_options(problem.prefix, **linear)
    problem.set(diagnose="off")
    pc = problem.snes.ksp.pc
    if is_mumps := linear["pc_type"] == "lu":
        problem.snes.ksp.setOperators(*problem.snes.getJacobian()[:2])
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(14, 77)
    for _ in range(1 if options else 2):
        assert problem.solve().reason == Reason.DIVERGED_LINEAR_SOLVE
        assert problem.solve(SOLUTION / 2).reason > 0
    assert not is_mumps or pc.getFactorMatrix().getMumpsIcntl(14) == 77
    problem.snes.ksp.solveTranspose(problem.x, problem.x.duplicate())


@pytest.mark.parametrize("options", [{}, {"lag": "auto"}, AUTO], ids=["given", "lag", "auto"])
def test_a_hopeless_problem_ends_within_its_budget_at_its_best_iterate(options):
    problem, norms = hopeless(**options | {"diagnose": "quiet"}), []
    problem.snes.setMonitor(lambda snes, *_: norms.append(snes.getFunction()[0].norm()))
    # The user's own iteration may make headway by chance, and then gets longer.
    assert problem.solve().reason < 0 and problem.operator_calls <= (
        400 if options == AUTO else 600
    )
    assert np.linalg.norm(problem.solution**2 + 1) == pytest.approx(min(norms))
    brief = hopeless(**options | {"max_operators": 12, "diagnose": "off"}).solve()
    assert brief.reason < 0 and brief.operator_calls <= 20


def test_a_singular_operator_is_built_once_at_one_point():
    options = AUTO | {"diagnose": "off", "ladder": "newton,picard,backtracking"} | DIRECT
    problem = Problem(None, ZERO, F=F, operator=lambda u: 0 * NEWTON(u), **options).solve()
    assert (problem.reason, problem.operator_calls) == (Reason.DIVERGED_LINEAR_SOLVE, 1)


@serial
def test_under_a_ts_that_can_cut_its_step_we_give_up_about_as_soon_as_newton():
    def jacobians(**options):
        """u′ = u² blows up at t = 1, and a long implicit step has no solution."""
        calls, ts, u = [], PETSc.TS().create(), vector([1.0])

        def jacobian(_, t, u, rate, shift, J, P):
            calls.append(t)
            P.setValue(0, 0, shift - 2 * u[0])
            P.assemble()

        ts.setIFunction(lambda _, t, u, rate, f: fill(f, rate[0] - u[0] ** 2), u.duplicate())
        ts.setIJacobian(jacobian, PETSc.Mat().createAIJ((1, 1), nnz=1).setUp())
        ts.setOptionsPrefix(prefix := f"ts{len(options)}_")
        ts.setMaxSNESFailures(-1)
        set_options(prefix, ts_type="bdf", ts_time_step=0.9, ts_max_time=0.9, **options)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.setFromOptions()
        ts.solve(u)
        assert ts.getSNESFailures() and u[0] == pytest.approx(10, rel=0.2)
        return len(calls)

    assert jacobians(**PLUGIN, snes_aa_operator="auto") < 1.5 * jacobians()


def test_an_exception_along_an_arc_comes_through_and_locks_nothing():
    load, armed = [0.0], [True]

    def function(x):
        if armed and x.real.max() > 1.2:
            armed.clear()
            raise KeyboardInterrupt
        return x - load[0] * np.exp(x)

    problem = Problem(
        None, [0.0] * 3, F=function, operator=lambda x: np.diag(1 - load[0] * np.exp(x)), **DIRECT
    )
    arguments = problem.snes, lambda value: load.__setitem__(0, value)
    with raises(KeyboardInterrupt):
        snes_aa.continuation(*arguments, 1, start=0, solution=problem.x, monitor=False)
    fill(problem.x, 0)
    assert snes_aa.continuation(
        *arguments, 0.3, start=0, solution=problem.x, monitor=False
    ).converged


@pytest.mark.skipif(WORLD.size == 1 or capi.IS_OLD, reason="only parallel objects wait to be freed")
@pytest.mark.parametrize("kind", ["auto", "bounds", "npc"])
def test_a_solve_leaves_nothing_for_the_garbage(kind, capfd):
    options = {"npc_snes_type": "ksponly", "npc_pc_type": "jacobi"} if kind == "npc" else AUTO
    problem = Problem(None, ZERO, F=F, operator=PICARD, **options)
    if kind == "bounds":
        problem.snes.setVariableBounds(vector(ZERO), vector(ZERO + 3))
    problem.solve()
    gc.collect()
    PETSc.garbage_cleanup(WORLD)
    capfd.readouterr()
    assert problem.solve().reason > 0
    PETSc.garbage_view(WORLD)
    assert "Object ID" not in (text := "".join(WORLD.allgather(capfd.readouterr().out)))
    assert "garbage" in text


@pytest.mark.parametrize(
    "options", [{"homotopy": True}, {"target": "stable", "ladder": "pseudo_time"}], ids=str
)
def test_the_homotopy_and_pseudo_time_need_no_firedrake(options):
    """From −2, the only root of x³ − 3x − 3 lies beyond two folds."""
    problem = Problem(
        None,
        [-2.0] * 3,
        F=lambda x: x**3 - 3 * x - 3,
        operator=lambda x: np.diag(3 * x**2 - 3),
        **DIRECT | options,
    )
    assert problem.solve().reason > 0 and {"homotopy", "pseudo-time"} & set(problem.column("phase"))
    np.testing.assert_allclose(problem.solution, 2.1038034, rtol=1e-6)


def test_the_backtracking_row_takes_the_steps_of_bt():
    def iterates(**options):
        problem, seen = Problem(None, ZERO, F=F, operator=NEWTON, **DIRECT | options), []
        problem.snes.setMonitor(lambda snes, *_: seen.append(whole(snes.getSolution())))
        problem.solve()
        return seen[:5]

    ours = iterates(ladder="backtracking", **AUTO)
    np.testing.assert_allclose(ours, iterates(snes_type="newtonls"), rtol=1e-8)


def test_a_restart_within_the_march_still_finds_the_stable_root(folder):
    def run(**options):
        wells = {"F": lambda x: x**3 - x, "operator": lambda x: np.diag(3 * x**2 - 1)}
        problem = Problem(None, [0.1] * 3, target="stable", **wells | DIRECT | options)
        snes_aa.configure(problem.snes, mass=vector(np.ones(3)))
        return problem.solve()

    stop = run().column("phase").index("pseudo-time") + 1
    with warns_once("no stable one was found"):
        assert run(checkpoint=folder / "state", snes_max_it=stop).context.stability.eigenvalue > 0
    np.testing.assert_allclose(run(restart=folder / "state").solution, 1, rtol=1e-6)


def test_a_callback_that_raises_only_at_our_probes_costs_no_exception():
    def function(x):
        if x.any():
            raise KeyError
        return F(x)

    problem = Problem(None, ZERO, F=function, operator=lambda u: 0 * NEWTON(u), **DIRECT).solve()
    assert problem.reason == Reason.DIVERGED_LINEAR_SOLVE and problem.context.diagnosis
    assert not problem.solution.any()


def test_the_monitors_hear_of_no_success_that_is_taken_back():
    wells = {"F": lambda x: x**3 - x, "operator": lambda x: np.diag(3 * x**2 - 1)}
    problem, reasons = Problem(None, [0.1] * 3, target="stable", **wells | DIRECT), []
    snes_aa.configure(problem.snes, mass=vector(np.ones(3)))
    problem.snes.setMonitor(lambda snes, *_: reasons.append(snes.reason))
    assert problem.solve().reason > 0 and "this root is unstable" in problem.events
    assert not any(reasons[:-1])
