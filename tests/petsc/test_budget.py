"""The default budget ends an iteration that is lost, and none that is only slow."""

import numpy as np
import pytest
from helpers import GIVEN, Problem, Reason, fill, hopeless, set_options, vector
from petsc4py import PETSc

DIRECT = {"ksp_type": "preonly", "pc_type": "redundant", "diagnose": "off"}
TURN = np.array([[np.cos(0.3), 3 * np.sin(0.3)], [-np.sin(0.3) / 3, np.cos(0.3)]])
# F, the guess and the root. With the identity as the operator, none halves in 92 Picard steps.
SLOW = {
    "creeping": (lambda u: (u - 1) * [0.006, 1], [0, 0], 1),
    "swinging": (lambda u: (u - 1) * [1, 1.994], [0, 0], 1),
    "spiralling": (lambda u: (np.eye(2) - 0.994 * TURN) @ (u - 1), [0, 0], 1),
    "past the ghost of a fold": (lambda u: (2e-5 + u**2) * (u - 1), [-0.3], 1),
    "from an unstable root": (lambda u: 0.03 * u * (u - 1), [1e-7], 1),
    "a front": (lambda u: np.tanh(u - 500), [0, 0], 500),
}


def slow(name, **options):
    F, guess, root = SLOW[name]
    options = DIRECT | {"snes_rtol": 1e-3, "snes_stol": 0} | options
    problem = Problem(None, guess, F=F, operator=lambda u: np.eye(len(u)), **options).solve()
    return problem, abs(problem.solution / root - 1).max()


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.parallel] * (name == "a front")) for name in SLOW],
)
def test_a_slow_picard_iteration_is_left_to_finish(name):
    problem, error = slow(name, depth=0)
    assert problem.reason > 0 and problem.operator_calls > 450 and error < 1e-2
    # A budget that the user has set asks for more.
    assert slow(name, depth=0, max_operators=370)[0].reason == Reason.DIVERGED_MAX_IT


@pytest.mark.parametrize("options", [{}, {"snes_aa_operator": "auto"}], ids=["alone", "auto"])
def test_so_is_anderson_behind_a_front(options):
    problem, error = slow("a front", **options)
    assert problem.reason > 0 and problem.snes.its > 450 and error < 1e-5


# Damped steps creep toward the least ‖F‖, which is headway for a while.
@pytest.mark.parametrize(
    ("limit", "built"),
    [({"beta": 1}, range(370, 400)), ({}, range(370, 740)), ({"snes_max_it": 450}, None)],
)
def test_a_lost_iteration_ends_at_the_budget_unless_the_user_has_set_a_limit(limit, built):
    problem = hopeless(diagnose="off", **GIVEN, **limit).solve()
    assert problem.reason == Reason.DIVERGED_MAX_IT
    assert problem.operator_calls in built if built else problem.snes.its == 450


def test_a_ts_that_could_cut_its_step_need_not_for_a_slow_picard_iteration():
    def operator(_, t, u, rate, shift, J, P):
        P.setValue(0, 0, 10 * (shift + 1))
        P.assemble()

    ts, u = PETSc.TS().create(), vector([1.0])
    ts.setIFunction(lambda _, t, u, rate, f: fill(f, rate[0] + u[0]), u.duplicate())
    ts.setIJacobian(operator, PETSc.Mat().createAIJ((1, 1), nnz=1).setUp())
    ts.setMaxSNESFailures(3)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    set_options(ts_type="beuler", ts_time_step=1, ts_max_time=2, snes_type="aa", snes_aa_depth=0)
    ts.setFromOptions()
    ts.solve(u)
    assert not ts.getSNESFailures() and u[0] == pytest.approx(1 / 4)
