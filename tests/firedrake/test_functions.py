"""`fixed_point` on Firedrake Functions."""

import firedrake as fd
import pytest
from firedrake import dx, grad, inner

import snes_aa

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("product", ["l2", "h1", "form"])
def test_a_picard_map_on_a_function(product):
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1)
    trial, v, wall = fd.TrialFunction(V), fd.TestFunction(V), fd.DirichletBC(V, 0, "on_boundary")
    lagged, u, start = fd.Function(V), fd.Function(V), fd.Function(V)
    a = (1 + lagged**2) * inner(grad(trial), grad(v)) * dx
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, 100 * v * dx, u, wall))

    def g(x):
        lagged.assign(x)
        solver.solve()
        return u

    first = fd.norm(g(start), "H1")
    form = (trial * v + inner(grad(trial), grad(v))) * dx
    result = snes_aa.fixed_point(g, start, inner_product=form if product == "form" else product)
    assert result.converged and fd.norm(start) == 0
    assert (result.history[0].residual_norm == pytest.approx(first)) == (product != "l2")
    residual = ((1 + result.x**2) * inner(grad(result.x), grad(v)) - 100 * v) * dx
    assert fd.assemble(residual, bcs=wall).dat.norm < 1e-5


def test_a_mixed_function_and_another_in_a_tuple_are_three_fields():
    mesh = fd.UnitIntervalMesh(8)
    V, Q = fd.FunctionSpace(mesh, "CG", 1, name="a"), fd.FunctionSpace(mesh, "DG", 0, name="b")

    def g(pair):
        for part, load in zip((*pair[0].subfunctions, pair[1]), (3, 100, 4), strict=True):
            part.assign(part / 2 + load)
        return pair

    start = fd.Function(V * Q), fd.Function(V, name="c")
    result = snes_aa.fixed_point(g, start, inner_product="mass", fields="a,c")
    assert result.history[0].residual_norm == pytest.approx(5)
    assert fd.norm(result.x[0].sub(1) - 200) + fd.norm(result.x[1] - 8) < 1e-9
    with pytest.raises(snes_aa.SetupError, match=r"g\(x\)\[1\] is a Function in"):
        snes_aa.fixed_point(lambda pair: (pair[0], fd.Function(Q)), start)
