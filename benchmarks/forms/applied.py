"""Sequences as applications have them: from rest, with kinks, and with solvers inside solvers."""

import math

import firedrake as fd
from firedrake import as_vector, div, dot, dx, exp, grad, inner, sqrt, sym

from .problem import Problem, flow, rectangle, side, taylor_hood, unknown


def flow_from_rest(size: int) -> Problem:
    """A jet is turned on in a channel, at Re = 300."""
    z = taylor_hood(mesh := rectangle(4 * (n := 2 * side(size / 144)), n, 4))
    y, V = fd.SpatialCoordinate(mesh)[1], z.function_space().sub(0)
    old, v = (
        fd.Function(z.subfunctions[0].function_space()),
        fd.TestFunctions(z.function_space())[0],
    )
    F = flow(z, 1 / 300) + inner(fd.split(z)[0] - old, v) / 0.15 * dx
    jet = as_vector([fd.max_value(24 * (y - 0.5) * (1 - y), 0), 0])
    bcs = [fd.DirichletBC(V, jet, 1), fd.DirichletBC(V, 0, (3, 4))]
    return Problem(F, z, bcs, 12, lambda _: old.assign(z.subfunctions[0]))


def plastic_footing(size: int) -> Problem:
    """A strip is loaded to near its limit, on a clay that yields by von Mises's law."""
    mesh = rectangle(2 * (n := side(size / 16)), n, 2)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 2, quad_scheme="default")
    plastic, load = fd.Function(fd.TensorFunctionSpace(mesh, element)), fd.Constant(0)
    deviator = fd.dev(sym(grad(u)))
    trial = deviator - 1.01 * plastic
    flowed = plastic + fd.max_value(1 - 1e-3 / sqrt(inner(trial, trial) + 1e-20), 0) * trial / 1.01
    stress = 2 * (deviator - flowed) + 3 * div(u) * fd.Identity(2)
    F = inner(stress, grad(v)) * dx(degree=2)
    F += load * fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.25, v[1], 0) * fd.ds(4, degree=2)

    def prepare(step: int) -> None:
        plastic.assign(fd.Function(plastic.function_space()).interpolate(flowed))
        load.assign(5e-4 * (step + 1))

    bcs = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V.sub(0), 0, (1, 2))]
    return Problem(F, u, bcs, 15, prepare)


def ice_stream(size: int) -> Problem:
    """The shelfy-stream equations with Glen's and Weertman's laws, as the ice thins by fits."""
    mesh = rectangle(2 * (n := side(size / 16)), n, 2)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    (x, y), loss, strain = fd.SpatialCoordinate(mesh), fd.Constant(0), sym(grad(u))
    thickness = 1 - 0.2 * x - loss * exp(2 * (x - 2))
    rate = inner(strain, strain) + fd.tr(strain) ** 2 + 1e-8
    stress = 0.1 * thickness * rate ** (-1 / 3) * (strain + fd.tr(strain) * fd.Identity(2))
    bed = 0.3 * (1 - 0.9 * exp(-20 * (y - 0.5) ** 2) * x / 2) * (dot(u, u) + 1e-8) ** (-1 / 3)
    F = (inner(stress, grad(v)) + dot(bed * u + thickness * grad(thickness), v)) * dx(degree=4)
    u.interpolate(as_vector([0.1 + 0.1 * x, 0]))
    bcs = [fd.DirichletBC(V, (0.1, 0), 1), fd.DirichletBC(V.sub(1), 0, (3, 4))]
    return Problem(F, u, bcs, 20, lambda k: loss.assign(0.01 * k + 0.004 * math.sin(2 * k)))


def mantle_schur(size: int) -> Problem:
    """Viscoplastic Stokes flow round a rising plume. Its outer KSP hides two Krylov solves."""
    z = taylor_hood(mesh := rectangle(n := side(size / 9), n))
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    (x, y), height, strain = fd.SpatialCoordinate(mesh), fd.Constant(0), sym(grad(u))
    heat = exp(-30 * ((x - 0.4) ** 2 + (y - height) ** 2))
    viscosity = 1 / (exp(2 * heat) + sqrt(inner(strain, strain) + 1e-6) / 5)
    F = (2 * viscosity * inner(strain, grad(v)) - p * div(v) - div(u) * q) * dx(degree=4)
    F -= 100 * heat * v[1] * dx(degree=4)
    linear = {
        "mat_type": "nest",
        "sub_mat_type": "aij",
        "ksp_type": "preonly",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "full",
        "fieldsplit_0": {"ksp_type": "cg", "ksp_rtol": 1e-5, "pc_type": "gamg"},
        "fieldsplit_1": {"ksp_type": "fgmres", "ksp_rtol": 1e-4, "pc_type": "python"}
        | {"pc_python_type": "firedrake.MassInvPC", "Mp_ksp_type": "preonly", "Mp_pc_type": "sor"},
    }
    walls = [fd.DirichletBC(Z.sub(0), 0, (1, 2, 3))]
    return Problem(F, z, walls, 4, lambda k: height.assign(0.3 + 0.03 * k), linear)
