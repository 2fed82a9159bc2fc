from itertools import groupby

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, grad, sin
from firedrake.petsc import PETSc

from firedrake_models import cavity
from firedrake_models.meshes import graded_split_cube
from firedrake_models.solving import sample


def manufactured_error(n, pressure_size):
    mesh = graded_split_cube(n)
    x, y, z = fd.SpatialCoordinate(mesh)
    # Each component is constant along its own axis, so its interpolant has no net flux either.
    u = fd.as_vector([sin(y + 2 * z), sin(2 * z - x), sin(2 * x + y)])
    pressure = fd.Constant(pressure_size) * (x**3 * y - z**2)
    force = -div(grad(u)) / 10 + dot(grad(u), u) + grad(pressure)
    flow = cavity.scott_vogelius(mesh)
    bcs = [fd.DirichletBC(flow.function_space().sub(0), u, "on_boundary")]
    result = cavity.navier_stokes(flow, 10, bcs, force)
    assert result.summary["converged"]
    assert result.summary["divergence_norm"] < 1e-9
    return fd.norm(grad(result.fields[0] - u))


def test_manufactured_solution():
    coarse, fine = manufactured_error(2, 1), manufactured_error(4, 1)
    # The widest Chebyshev interval shrinks by only √2 from n = 2 to 4.
    assert np.log(coarse / fine) / np.log(2**0.5) > 2.8
    assert manufactured_error(2, 1e3) == pytest.approx(coarse, rel=1e-5)


@pytest.mark.parallel
def test_newton_and_anderson_give_the_same_flow():
    anderson = cavity.solve(n=2, re=100)
    newton = cavity.solve(n=2, re=100, parameters={"snes_aa_newton_tol": 0.1})
    assert newton.history[-1].phase == "newton"
    for result in (anderson, newton):
        assert result.summary["converged"]
        assert result.summary["divergence_norm"] < 1e-9
    np.testing.assert_allclose(*(r.summary["centerline_u"] for r in (anderson, newton)), atol=1e-8)
    np.testing.assert_allclose(*(r.fields[1].dat.data_ro for r in (anderson, newton)), atol=1e-6)


def test_every_route_leads_to_the_same_flow():
    anderson = cavity.solve(n=2, re=400)
    continued = cavity.solve(n=2, re=400, continuation=0)
    blended = cavity.solve(n=2, re=400, parameters={"snes_aa_homotopy": True})
    lifted = cavity.solve(n=2, re=400, lifted=True)
    assert lifted.history[0].residual_norm != pytest.approx(anderson.history[0].residual_norm)
    for result in (continued, blended, lifted):
        assert result.summary["converged"]
        for part, known in zip(result.fields, anderson.fields, strict=True):
            np.testing.assert_allclose(part.dat.data_ro, known.dat.data_ro, atol=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("mirrored", [False, True])
def test_only_the_mirrored_mesh_gives_a_symmetric_flow(mirrored):
    u = cavity.solve(n=2, re=100, mirrored=mirrored).fields[0]
    left, right = sample(u, np.array([[0.3, 0.2, 0.7], [0.3, 0.8, 0.7]]))
    assert np.allclose(left, right * [1, -1, 1], atol=1e-7) == mirrored
    assert sample(u, np.array([0.5, 0.5, 1.0])) == pytest.approx([1, 0, 0])


def test_the_edges_of_the_lid_can_move():
    result = cavity.solve(n=2, re=100, moving_edges=True)
    assert result.summary["divergence_norm"] < 1e-9
    assert sample(result.fields[0], np.array([0.0, 0.4, 1.0])) == pytest.approx([1, 0, 0])


@pytest.mark.parallel
def test_picard_and_newton_take_turns_to_hold_the_factors():
    PETSc.Log.begin()
    analyses = PETSc.Log.Event("MatLUFactorSym")
    before = analyses.getPerfInfo()["count"]
    failing_newton = {"snes_aa_newton_tol": 1, "aa_newton_snes_max_it": 1}
    result = cavity.solve(n=2, re=100, parameters=failing_newton)
    assert result.summary["converged"]
    assert result.summary["divergence_norm"] < 1e-9
    turns = len(list(groupby(record.phase == "newton" for record in result.history)))
    # Factors that had been kept would need no second analysis.
    assert analyses.getPerfInfo()["count"] - before >= turns > 2


@pytest.mark.parametrize("beta", [1, pytest.param(0.5, marks=pytest.mark.parallel)])
def test_inexact_solves_follow_the_exact_iteration(beta):
    def norms(**parameters):
        parameters |= {"snes_max_it": 8, "snes_aa_beta": beta, "snes_aa_diagnose": "off"}
        history = cavity.solve(n=2, re=2500, parameters=parameters).history
        return [record.residual_norm for record in history]

    np.testing.assert_allclose(norms(), norms(ksp_rtol=1e-11), rtol=1e-4)


def test_the_first_solve_takes_its_own_tolerance():
    def iterations(**parameters):
        result = cavity.solve(n=2, re=2500, parameters={"snes_max_it": 0, **parameters})
        return result.summary["linear_iterations"]

    assert iterations(lifting_rtol=1e-4) < iterations() == iterations(ksp_rtol=1e-8)
    with pytest.raises(ValueError, match="lifting_rtol"):
        iterations(lifting_rtol=-1)


@pytest.mark.parallel
@pytest.mark.parametrize("continuation", [None, 100])
def test_a_start_that_is_exact_to_rounding_is_accepted_at_once(continuation):
    exact = cavity.solve(n=2, re=100, parameters={"snes_atol": 1e-12}).solution
    summary = cavity.solve(re=100, start=exact, continuation=continuation).summary
    assert (summary["converged"], summary["iterations"]) == (True, 0)
    assert summary["linear_iterations"] < 10


def test_published_centreline():
    """Albensoeder and Kuhlmann (2005), at Re = 1000."""
    summary = cavity.solve().summary
    assert (summary["converged"], summary["dofs"]) == (True, 130737)
    assert summary["divergence_norm"] < 1e-9
    assert min(summary["centerline_u"]) == pytest.approx(-0.2803833, rel=0.02)
