"""The plugin in a user's own Firedrake problem."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dx, grad, inner
from helpers import PLUGIN, Reason, raises, warns_once

import snes_aa
from snes_aa.petsc.compat import firedrake_release


def solver_for(problem, parameters=None, **arguments):
    parameters = {**PLUGIN, "snes_rtol": 1e-10, **(parameters or {})}
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **arguments)


def history(solver):
    return solver.snes.getPythonContext().history


def conduction(picard=True, **arguments):
    """−div((1 + u²)∇u) = 0 with u = 0 on the left and 1 on the right."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    J = (1 + u**2) * inner(grad(fd.TrialFunction(V)), grad(v)) * dx if picard else None
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, 1, 2)]
    F = (1 + u**2) * inner(grad(u), grad(v)) * dx
    return fd.NonlinearVariationalProblem(F, u, bcs, J=J, **arguments)


def assert_conducts(u):
    x, _ = fd.SpatialCoordinate(u.function_space().mesh())
    assert fd.norm(u + u**3 / 3 - 4 * x / 3) < 1e-4
    assert fd.assemble(u**2 * fd.ds(1) + (u - 1) ** 2 * fd.ds(2)) < 1e-20


@pytest.mark.parallel
@pytest.mark.parametrize("pre_apply_bcs", [True, False])
@pytest.mark.parametrize(
    "linear",
    [
        {},
        {"ksp_type": "cg", "pc_type": "gamg"},
        {"mat_type": "matfree", "ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8},
    ],
    ids=["lu", "gamg", "matfree"],
)
def test_dirichlet_values(linear, pre_apply_bcs):
    problem = conduction()
    solver_for(problem, linear, pre_apply_bcs=pre_apply_bcs).solve()
    assert_conducts(problem.u)


@pytest.mark.parallel
@pytest.mark.parametrize("restrict", [False, True])
def test_newton_is_derived_and_assembled_only_after_the_switch(restrict):
    problem, assembled = conduction(restrict=restrict), []
    solver = solver_for(
        problem,
        {"snes_aa_newton_tol": 1e-2, "snes_aa_depth": 0, "aa_newton_snes_linesearch_type": "cp"},
        post_jacobian_callback=lambda _, J: assembled.append(J.isSymmetric(1e-10)),
    )
    for _ in range(2):
        problem.u.assign(0)
        assembled.clear()
        solver.solve()
        assert_conducts(problem.u)
        phases = [record.phase for record in history(solver)]
        assert 1 <= phases.count("newton") <= 4
        # Picard's operator is symmetric here, and Newton's is not.
        assert assembled == [phase != "newton" for phase in phases]


class LaggedConduction(fd.AuxiliaryOperatorSNES):
    def form(self, snes, lagged, u, v):
        _, bcs = super().form(snes, lagged, u, v)
        return (1 + lagged**2) * inner(grad(u), grad(v)) * dx, bcs


@pytest.mark.parametrize("side", ["left", "right"])
def test_auxiliary_operator_snes_as_the_npc(side):
    npc = {"snes_type": "python", "snes_python_type": f"{__name__}.LaggedConduction"}
    solver = solver_for(conduction(picard=False), {"npc": npc, "snes_npc_side": side})
    direct = solver_for(conduction())
    assert_conducts(solver.solve())
    direct.solve()
    norms = [[record.residual_norm for record in history(s)[:7]] for s in (solver, direct)]
    np.testing.assert_allclose(*norms, rtol=1e-6)


def test_a_failed_auxiliary_solve_is_a_failed_npc():
    inner_solver = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    npc = {"snes_type": "python", "snes_python_type": f"{__name__}.LaggedConduction"}
    solver = solver_for(conduction(picard=False), {"npc": npc | {"aux": inner_solver}})
    with pytest.raises(fd.ConvergenceError):
        solver.solve()
    assert solver.snes.getConvergedReason() == Reason.DIVERGED_INNER


def flow():
    """A Taylor–Hood cavity with a free outlet, and its first Picard step."""
    mesh = fd.UnitSquareMesh(4, 4)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2, name="u") * fd.FunctionSpace(mesh, "CG", 1, name="p")
    z, (v, q) = fd.Function(Z), fd.TestFunctions(Z)

    def oseen(u, p):
        convection = inner(grad(u) * fd.split(z)[0], v)
        return (inner(grad(u), grad(v)) / 20 + convection - p * div(v) - div(u) * q) * dx

    bcs = [fd.DirichletBC(Z.sub(0), (1, 0), 4), fd.DirichletBC(Z.sub(0), 0, (1, 3))]
    problem = fd.NonlinearVariationalProblem(
        oseen(*fd.split(z)), z, bcs, J=oseen(*fd.TrialFunctions(Z))
    )
    solver_for(problem, {"snes_type": "ksponly"}, pre_apply_bcs=False).solve()
    first = z.copy(deepcopy=True)
    z.assign(0)
    return problem, first


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "fields", "square"),
    [
        ("mass", None, lambda u, p: inner(u, u) + p**2),
        ("h1", "U", lambda u, p: inner(u, u) + inner(grad(u), grad(u))),
        ("h10", "0", lambda u, p: inner(grad(u), grad(u))),
        ("h10", "0,p", lambda u, p: inner(grad(u), grad(u)) + inner(grad(p), grad(p))),
        ("appctx", None, lambda u, p: 3 * inner(u, u)),
        ("parameter", None, lambda u, p: 3 * inner(u, u)),
    ],
)
def test_inner_products_on_a_mixed_space(name, fields, square):
    problem, first = flow()
    Z = first.function_space()
    form = 3 * inner(fd.TrialFunctions(Z)[0], fd.TestFunctions(Z)[0]) * dx
    parameters = {"snes_aa_beta": 0.5} | ({"snes_aa_fields": fields} if fields else {})
    if name != "appctx":
        parameters["snes_aa_inner_product"] = form if name == "parameter" else name
    appctx = {"snes_aa_inner_product": form} if name == "appctx" else {}
    solver = solver_for(problem, parameters, appctx=appctx, pre_apply_bcs=False)
    solver.solve()
    expected = fd.assemble(square(*fd.split(first)) * dx) ** 0.5
    assert history(solver)[0].residual_norm == pytest.approx(expected)

    ours = problem.u.copy(deepcopy=True)
    fd.solve(problem.F == 0, problem.u, problem.bcs)
    assert fd.errornorm(problem.u.sub(1), ours.sub(1)) < 1e-8


@pytest.mark.parallel
def test_field_weights_and_a_callable_in_solver_parameters():
    problem, _ = flow()
    parameters = {"snes_aa_field_weights": True, "snes_aa_depth_policy": lambda progress: 2}
    solver = solver_for(problem, parameters, pre_apply_bcs=False)
    solver.solve()
    # From zero, each of the two fields has the size of its own first step.
    assert history(solver)[0].residual_norm == pytest.approx(2**0.5)
    assert max(record.depth for record in history(solver)) == 2


def test_a_named_product_on_a_vector_space_with_one_component_chosen():
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(4), "CG", 1, dim=2)
    u = fd.Function(V)
    problem = fd.NonlinearVariationalProblem(
        inner(u - fd.as_vector([3, 4]), fd.TestFunction(V)) * dx, u
    )
    for fields, norm in (("0,1", 5), ("1", 4)):
        u.assign(0)
        solver = solver_for(problem, {"snes_aa_inner_product": "mass", "snes_aa_fields": fields})
        solver.solve()
        assert history(solver)[0].residual_norm == pytest.approx(norm)


def test_what_firedrake_users_get_wrong():
    problem = conduction()
    V = problem.u.function_space()
    with raises(snes_aa.InnerProductError, "bilinear form"):
        solver_for(problem, appctx={"snes_aa_inner_product": fd.TestFunction(V) * dx}).solve()
    with raises(snes_aa.SetupError, "snes_aa_beta cannot be 3"):
        solver_for(problem, {"snes_aa_beta": 3})


@pytest.mark.parametrize(("version", "age"), [("2025.4.2", "older"), ("2027.4.0", "newer")])
def test_another_release_of_firedrake_gets_a_clear_message(monkeypatch, version, age):
    monkeypatch.setattr(firedrake_release, "installed", lambda: version)
    u = fd.Function(V := fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    F = (u**3 + u - 2) * fd.TestFunction(V) * fd.dx
    with warns_once(f"this one, {version}, is {age}"):
        fd.solve(F == 0, u, solver_parameters={"snes_type": "aa"})
    assert u.dat.data_ro == pytest.approx(1)
    with pytest.raises(snes_aa.SetupError, match=f"is {age}. It lacks pre_apply_bcs"):
        firedrake_release.check(u.comm, object(), version)
