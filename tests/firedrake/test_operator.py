"""-snes_aa_operator, on problems that are given by their residual."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from helpers import PLUGIN, raises

import snes_aa
from benchmarks.forms import sequences, steady


def solve(F, u, bcs, operator="auto", J=None, restrict=False, arguments=None, **parameters):
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(F, u, bcs, J=J, restrict=restrict),
        solver_parameters=PLUGIN | {"snes_aa_operator": operator} | parameters,
        **arguments or {},
    )
    solver.solve()
    assert fd.assemble(F, bcs=bcs).dat.norm < 1e-6
    return solver.snes.getPythonContext()


def events(context):
    return "; ".join(record.event for record in context.history)


def conduction():
    """u + u³/3 is linear in x."""
    V = fd.FunctionSpace(fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 1)[-1], "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, 1, 2)]
    return (1 + u**2) * inner(grad(u), grad(v)) * dx, u, bcs


@pytest.mark.parallel
@pytest.mark.parametrize("operator", ["picard", "auto"])
@pytest.mark.parametrize(
    "choices",
    [
        {"restrict": True},
        {"arguments": {"pre_apply_bcs": False}},
        {"ksp_type": "gmres", "pc_type": "mg"},
        {"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-8},
    ],
    ids=["restricted", "late bcs", "multigrid", "matfree"],
)
def test_with_any_linear_solver(operator, choices, no_collection):
    F, u, bcs = conduction()
    solve(F, u, bcs, operator, **choices)
    x, _ = fd.SpatialCoordinate(u.function_space().mesh())
    assert fd.norm(u + u**3 / 3 - 4 * x / 3) < 1e-4


def test_picard_takes_the_steps_of_the_operator_written_by_hand():
    F, u, bcs = conduction()
    V = u.function_space()
    J = (1 + u**2) * inner(grad(fd.TrialFunction(V)), grad(fd.TestFunction(V))) * dx
    runs = [solve(F, u.assign(0), bcs, *choice).history for choice in (("picard",), ("given", J))]
    np.testing.assert_allclose(*([r.residual_norm for r in run] for run in runs), rtol=1e-4)


@pytest.mark.parallel
def test_fast_flow_goes_over_to_picard_and_comes_back():
    problem = steady.cavity_3000(3000)
    context = solve(problem.F, problem.u, problem.bcs)
    story = events(context)
    assert story.index("shortened") < story.index("now Picard's") < story.rindex("now Newton's")
    assert context.history[-1].phase == "newton"
    # It is the solution that Picard's iteration finds alone.
    size = fd.norm(problem.u.subfunctions[0])
    solve(problem.F, problem.u.assign(0), problem.bcs, "picard")
    assert size == pytest.approx(fd.norm(problem.u.subfunctions[0]), rel=1e-6)


def test_a_huge_first_step_is_shortened():
    problem = steady.p_laplace_6(100)
    assert "shortened" in events(solve(problem.F, problem.u, problem.bcs))


def test_a_given_picard_operator_does_not_keep_newton_away():
    F, u, bcs = conduction()
    picard = solve(F, u, bcs, "given", snes_aa.picard(F, u))
    auto = solve(F, u.assign(0), bcs, "auto", snes_aa.picard(F, u), snes_rtol=1e-12)
    assert auto.history[-1].phase == "newton" and auto.operators < picard.operators / 2


def test_a_form_with_no_picard_operator():
    _, u, _ = conduction()
    F = (fd.exp(u) - 20) * fd.TestFunction(u.function_space()) * dx(degree=4)
    with raises(snes_aa.SetupError, "no Picard operator"):
        solve(F, u, [], "picard")
    solve(F, u, [])
    np.testing.assert_allclose(u.dat.data_ro, np.log(20), rtol=1e-6)


def test_a_multigrid_that_has_become_useless_is_not_waited_for():
    """The conductivity grows, and leaves the smoothers' eigenvalue bounds behind."""
    problem = sequences.heat_3d_gamg(10_000)
    problem.prepare(0)
    F, counts = problem.F - 600 * problem.F.arguments()[0] * dx, []
    for options in (PLUGIN | {"snes_aa_operator": "auto"}, {}):
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(F, problem.u.assign(0), problem.bcs),
            solver_parameters=problem.linear | options,
        )
        solver.solve()
        counts.append(solver.snes.getLinearSolveIterations())
    assert counts[0] < 3 * counts[1]
