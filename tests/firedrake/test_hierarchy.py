"""-snes_aa_hierarchy, against a cold start on the finest mesh."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from helpers import PLUGIN, raises

import snes_aa
from benchmarks.forms.problem import flow, lid, rectangle, taylor_hood, unknown

pytestmark = pytest.mark.usefixtures("no_collection")
HIERARCHY = PLUGIN | {"snes_aa_hierarchy": True}


def finest():
    return fd.MeshHierarchy(rectangle(4, 4), 2)[-1]


def solver_of(F, u, bcs, parameters, **arguments):
    problem = fd.NonlinearVariationalProblem(F, u, bcs)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **arguments)


def conduction():
    u, v = unknown(V := fd.FunctionSpace(finest(), "CG", 1))
    source, edge = fd.Function(V).assign(100), fd.Function(V)
    F = (fd.exp(3 * u) * inner(grad(u), grad(v)) - source * v) * dx(degree=2)
    return F, u, fd.DirichletBC(V, edge, "on_boundary"), source, edge


def events(solver):
    return "; ".join(record.event for record in solver.snes.getPythonContext().history)


def agrees_with_a_cold_start(F, u, bcs, bounds=None):
    found = u.copy(deepcopy=True)
    solver_of(F, u.zero(), bcs, PLUGIN).solve(bounds=bounds)
    error = fd.errornorm(u, found) / fd.norm(u)
    u.assign(found)
    return error < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize(
    "linear", [{}, {"ksp_type": "gmres", "pc_type": "mg", "pc_mg_levels": 3}], ids=["LU", "mg"]
)
def test_changed_coefficients_from_rest_and_from_the_last_solution(linear):
    F, u, bc, source, edge = conduction()
    solver, norms = solver_of(F, u, bc, HIERARCHY | linear | {"snes_aa_norm": "function"}), []
    solver.snes.setMonitor(lambda snes, k, norm: norms.append((snes.getSolution().size, norm)))
    for load, value, is_cold in ((100, 0, True), (300, 0.2, False), (50, 0.1, True)):
        source.assign(load)
        edge.assign(value)
        bc.apply(u.zero() if is_cold else u)
        with fd.assemble(F, bcs=bc).dat.vec_ro as function:
            first = function.norm()
        norms.clear()
        solver.solve()
        assert "carried up" in events(solver) and "guess" not in events(solver)
        assert norms[0] == (u.function_space().dim(), pytest.approx(first))
        assert 1e-14 * first < norms[-1][1] <= 1e-8 * first and agrees_with_a_cold_start(F, u, bc)


@pytest.mark.parallel
def test_a_mixed_space():
    z = taylor_hood(finest())
    (solver := solver_of(F := flow(z, 1 / 400), z, lid(z), HIERARCHY)).solve()
    assert solver.snes.getPythonContext().operators <= 3 and agrees_with_a_cold_start(F, z, lid(z))


def test_bounds():
    F, u, bc, *_ = conduction()
    bounds = [fd.Function(u.function_space()).assign(value) for value in (-np.inf, 0.8)]
    (solver := solver_of(F, u, bc, HIERARCHY)).solve(bounds=bounds)
    assert "carried up" in events(solver) and u.dat.data_ro.max() == 0.8
    assert agrees_with_a_cold_start(F, u, bc, bounds)


@pytest.mark.parametrize(
    ("on_coarser_meshes", "words"), [(-1, "gave no start"), (1e9, "carried up")]
)
def test_after_a_coarse_solve_that_fails_or_misleads_it_starts_cold(on_coarser_meshes, words):
    """The root is 1, and F is defined only below 3."""
    u, v = unknown(fd.FunctionSpace(mesh := finest(), "CG", 1))
    is_finest = fd.CellVolume(mesh) < 1 / 400
    F = fd.conditional(is_finest, fd.sqrt(3 - u) - 2**0.5, u * u - fd.Constant(on_coarser_meshes))
    (solver := solver_of(F * v * dx(degree=2), u.assign(0.5), [], HIERARCHY)).solve()
    assert words in events(solver) and abs(u.dat.data_ro - 1).max() < 1e-6


def test_the_stable_root_is_found_on_the_coarsest_mesh():
    u, v = unknown(V := fd.FunctionSpace(finest(), "CG", 1))
    F = (inner(grad(u), grad(v)) - 60 * u * (1 - u**2) * v) * dx
    options = HIERARCHY | {"snes_aa_target": "stable", "snes_aa_mass": u * v * dx}
    u.assign(0.01)
    (solver := solver_of(F, u, fd.DirichletBC(V, 0, "on_boundary"), options)).solve()
    assert u.dat.data_ro.max() > 0.9 and "τ" not in events(solver)


def test_it_needs_a_hierarchy():
    u, v = unknown(fd.FunctionSpace(rectangle(2, 2), "CG", 1))
    with raises(snes_aa.SetupError, "needs a mesh from a MeshHierarchy"):
        solver_of((u - 1) * v * dx, u, [], HIERARCHY).solve()
