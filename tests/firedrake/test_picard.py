"""The derived Picard operator, against operators written by hand."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import avg, div, dot, dS, ds, dx, grad, inner, jump, outer
from helpers import run

import snes_aa
from firedrake_models import cavity, helmholtz, plaplace
from firedrake_models.meshes import graded_split_cube

MESH = fd.UnitSquareMesh(2, 2)
P1, DG = fd.FunctionSpace(MESH, "CG", 1), fd.FunctionSpace(MESH, "DG", 1)
VECTOR = fd.VectorFunctionSpace(MESH, "CG", 1)
NORMAL = fd.FacetNormal(MESH)


def assert_derives(F, u, J):
    """They are compared by their action on a random vector, at a random u."""
    random, direction = np.random.default_rng(0), fd.Function(u.function_space())
    for part in (*u.subfunctions, *direction.subfunctions):
        part.dat.data_wo[:] = random.uniform(-1, 1, part.dat.data_ro.shape)
    ours, theirs = (fd.assemble(fd.action(a, direction)) for a in (snes_aa.picard(F, u), J))
    size = theirs.dat.norm
    assert size > 0 and theirs.assign(theirs - ours).dat.norm < 1e-12 * size


def test_the_three_models():
    for problem in (plaplace.problem(3), helmholtz.problem(5)):
        assert_derives(problem.F, problem.u, problem.J)
    z = cavity.scott_vogelius(graded_split_cube(1))
    problem = cavity.problem(z, fd.Constant(0.01), [])
    assert_derives(problem.F, z, problem.J)


def upwind(c, u, v):
    flow = dot(fd.as_vector([c, 1]), NORMAL)
    outflow = (flow + abs(flow)) / 2
    return jump(v) * (outflow("+") * u("+") - outflow("-") * u("-"))


def diffusion(k, u, v):
    return k * inner(grad(u), grad(v))


# Each integrand is linear in u, and c is the lagged copy.
CASES = {
    "powers and functions": (
        P1,
        lambda c, u, v: (
            diffusion(fd.exp(c) / (2 + c) + inner(grad(c), grad(c)) ** 2, u, v)
            + (c**2 * u + c * u.dx(0) + fd.sin(c) * u) * v
        ),
        dx,
    ),
    "conditionals": (
        P1,
        lambda c, u, v: (
            diffusion(fd.conditional(c > 0, 1 + c**2, fd.max_value(-c, 0.5)), u, v)
            + fd.conditional(fd.And(c > 0, c < 0.5), c * u, 2 * u) * v
        ),
        dx,
    ),
    "radiation": (P1, lambda c, u, v: c**3 * u * v, ds),
    "interior facets": (
        DG,
        lambda c, u, v: upwind(c, u, v) - inner(avg((1 + c**2) * grad(u)), jump(v, NORMAL)),
        dS,
    ),
    "convection": (VECTOR, lambda c, u, v: inner(grad(u) * c, v) + dot(dot(c, grad(u)), v), dx),
    "conservative convection": (VECTOR, lambda c, u, v: -inner(outer(u, c), grad(v)), dx),
}


@pytest.mark.parametrize("name", CASES)
def test_terms(name):
    V, term, measure = CASES[name]
    u, v, measure = fd.Function(V), fd.TestFunction(V), measure(degree=4)
    assert_derives(term(u, u, v) * measure, u, term(u, fd.TrialFunction(V), v) * measure)


def test_each_equation_of_a_mixed_system_keeps_its_own_field():
    Z = VECTOR * P1 * P1
    z, (v, q, s) = fd.Function(Z), fd.TestFunctions(Z)
    wind, _, heat = fd.split(z)

    def boussinesq(u, p, T):
        momentum = (1 + heat) * inner(grad(u), grad(v)) - p * div(v) - T * v[1]
        return (momentum + div(u) * q - T * dot(wind, grad(s))) * dx(degree=3)

    assert_derives(boussinesq(*fd.split(z)), z, boussinesq(*fd.TrialFunctions(Z)))


def test_an_energy_with_a_variable_and_an_assembled_load():
    u, v, trial = fd.Function(P1), fd.TestFunction(P1), fd.TrialFunction(P1)
    square = fd.variable(1 + inner(grad(u), grad(u)))
    F = fd.derivative((fd.sqrt(square) + square**2 + u**4) * dx(degree=4), u) - fd.assemble(v * dx)
    J = diffusion(1 / fd.sqrt(square) + 4 * square, trial, v) + 4 * u**2 * trial * v
    assert_derives(F, u, J * dx(degree=4))


def test_a_form_with_no_operator_says_why():
    u, v, z = fd.Function(P1), fd.TestFunction(P1), fd.Function(P1 * P1)
    (a, b), (p, q) = fd.split(z), fd.TestFunctions(P1 * P1)
    for F, unknown, message in (
        ((fd.exp(u) + 1 / u) * v * dx, u, "u is only inside non-polynomial"),
        (v * dx, u, "does not depend on u"),
        (u**2 * dx, u, "one argument"),
        ((a * p + (a + fd.exp(b)) * q) * dx, z, "field 1 of u"),
        (((a + b) * p + fd.exp(b) * q) * dx, z, "equation of field 1"),
        (a * p * dx, a, "whole unknown"),
    ):
        with pytest.raises(snes_aa.SetupError, match=message):
            snes_aa.picard(F, unknown)


def test_it_needs_ufl_alone():
    script = "import sys, snes_aa; snes_aa.picard; assert 'firedrake' not in sys.modules"
    run("python", "-c", script + " and 'petsc4py' not in sys.modules")


@pytest.mark.parametrize("order", [0, 1])
def test_a_conjugate_of_u_is_frozen(order):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    factors = (u**2 * fd.conj(u), fd.conj(v))[:: 1 - 2 * order]
    (integral,) = snes_aa.picard(factors[0] * factors[1] * fd.dx, u).integrals()
    trial = str(fd.TrialFunction(V))
    assert trial in str(integral) and f"conj(({trial}))" not in str(integral)
    assert f"conj(({u}))" in str(integral)
