"""Sequences that were set aside until the rules were fixed."""

import math

import firedrake as fd
from firedrake import as_vector, div, dot, dx, exp, grad, inner, sqrt

from .problem import (
    ALGEBRAIC,
    GEOMETRIC,
    LUMPED,
    Problem,
    box,
    flow,
    from_below,
    rectangle,
    side,
    taylor_hood,
    unknown,
)


def thin_film(size: int) -> Problem:
    """A drop spreads over a precursor film, with a mobility of h³."""
    V = fd.FunctionSpace(mesh := rectangle(n := side(size / 2), n), "CG", 1)
    z, old, x = fd.Function(V * V), fd.Function(V), fd.SpatialCoordinate(mesh)
    (h, pressure), (q, v) = fd.split(z), fd.TestFunctions(V * V)
    z.subfunctions[0].interpolate(0.03 + exp(-20 * x[0] ** 2 - 35 * x[1] ** 2))
    F = (h - old) / 5e-5 * q * LUMPED + h**3 * dot(grad(pressure), grad(q)) * dx(degree=3)
    F += pressure * v * LUMPED - dot(grad(h), grad(v)) * dx
    return Problem(F, z, [], 30, lambda _: old.assign(z.subfunctions[0]))


def sea_ice(size: int) -> Problem:
    """Hibler's viscous-plastic law under a moving storm, in SI units."""
    mesh, width = rectangle(n := side(size / 2), n), 5e5
    mesh.coordinates.dat.data[:] *= width
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 1))
    old, eye, strain = fd.Function(V), fd.Constant([0, 0]), fd.sym(grad(u))
    offset = fd.SpatialCoordinate(mesh) - eye
    wind = 3e-4 * exp(-sqrt(dot(offset, offset) + 1) / 1e5) * (fd.perp(offset) - 0.3 * offset)
    rate = sqrt(inner(fd.dev(strain), fd.dev(strain)) / 2 + div(u) ** 2 + 1e-15)
    stress = 4000 / rate * (fd.dev(strain) / 2 + div(u) * fd.Identity(2))
    drag = 1.6e-3 * sqrt(dot(wind, wind)) * wind - 5.6 * sqrt(dot(u, u) + 1e-12) * u
    F = (dot(270 * (u - old) / 1800 - drag, v) + inner(stress, grad(v))) * dx(degree=2)

    def prepare(step: int) -> None:
        old.assign(u)
        eye.assign([width / 2 + 1000 * step] * 2)

    return Problem(F, u, [fd.DirichletBC(V, 0, "on_boundary")], 8, prepare)


def electrolyte(size: int) -> Problem:
    """Poisson–Nernst–Planck in logarithms of the concentrations, between blocking electrodes."""
    V = fd.FunctionSpace(mesh := rectangle(n := side(size / 3), n), "CG", 1)
    z, old, tests = fd.Function(Z := V * V * V), fd.Function(Z), fd.TestFunctions(Z)
    (potential, *logs), (x, y) = fd.split(z), fd.SpatialCoordinate(mesh)
    F = 0.02 * dot(grad(potential), grad(tests[0])) - (exp(logs[0]) - exp(logs[1])) * tests[0]
    for charge, c, before, v in zip((1, -1), logs, fd.split(old)[1:], tests[1:], strict=True):
        F += (exp(c) - exp(before)) * v + 0.004 * exp(c) * dot(
            grad(c + charge * potential), grad(v)
        )
    wall = 10 * (x - 0.5) * (1 + 0.3 * fd.cos(math.pi * y))
    z.sub(0).interpolate(wall)
    return Problem(
        F * LUMPED, z, [fd.DirichletBC(Z.sub(0), wall, (1, 2))], 20, lambda _: old.assign(z)
    )


def moving_obstacle(size: int) -> Problem:
    """A minimal surface over a bump that travels beneath it."""
    u, v = unknown(V := fd.FunctionSpace(mesh := rectangle(n := side(size), n), "CG", 1))
    lower, (x, y), place = fd.Function(V), fd.SpatialCoordinate(mesh), fd.Constant(0)
    F = dot(grad(u), grad(v)) / sqrt(1 + dot(grad(u), grad(u))) * dx(degree=1)

    def prepare(step: int) -> None:
        place.assign(0.4 + 0.01 * step)
        lower.interpolate(0.15 - 3 * ((x - place) ** 2 + (y - 0.5) ** 2))
        u.interpolate(fd.max_value(u, lower))

    return Problem(
        F, u, [fd.DirichletBC(V, 0, "on_boundary")], 10, prepare, bounds=from_below(lower)
    )


def convection_fieldsplit(size: int) -> Problem:
    """A box is heated from one side. The flow and the heat have a block each."""
    mesh = rectangle(n := side(size / 13), n)
    z = taylor_hood(mesh, fd.FunctionSpace(mesh, "CG", 2))
    (u, _, T), (v, _, s) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    old = fd.Function(Z)
    u_old, _, T_old = fd.split(old)
    F = flow(z, 1) + (dot(u - u_old, v) / 2e-3 - 3e4 * T * v[1]) * dx
    F += (((T - T_old) / 2e-3 + dot(u, grad(T))) * s + dot(grad(T), grad(s))) * dx
    z.sub(2).interpolate(0.5 - fd.SpatialCoordinate(mesh)[0])
    walls = [fd.DirichletBC(Z.sub(2), 0.5, 1), fd.DirichletBC(Z.sub(2), -0.5, 2)]
    linear = {
        "mat_type": "aij",
        "ksp_type": "fgmres",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_0_fields": "0,1",
        "pc_fieldsplit_1_fields": "2",
        "fieldsplit_ksp_type": "preonly",
        "fieldsplit_0_pc_type": "lu",
        "fieldsplit_0_pc_factor_mat_solver_type": "mumps",
        "fieldsplit_0_mat_mumps_icntl_14": "200",
        "fieldsplit_1_pc_type": "gamg",
    }
    bcs = [fd.DirichletBC(Z.sub(0), 0, "on_boundary"), *walls]
    return Problem(F, z, bcs, 15, lambda _: old.assign(z), linear)


def radiation_mg(size: int) -> Problem:
    """Marshak's wave: a conductivity that grows as T³ carries heat into a cold body."""
    mesh = fd.MeshHierarchy(rectangle(n := side(size / 64), n), 3)[-1]
    T, v = unknown(V := fd.FunctionSpace(mesh, "CG", 1))
    old, x = fd.Function(V), fd.SpatialCoordinate(mesh)
    T.interpolate(0.3 + 0.7 * exp(-15 * dot(x, x)))
    F = ((T - old) / 0.01 * v + T**3 * dot(grad(T), grad(v))) * dx(degree=3)
    F += 2 * (T**4 - 0.3**4 - exp(-5 * x[1] ** 2)) * v * fd.ds(1, degree=5)
    return Problem(F, T, [], 30, lambda _: old.assign(T), GEOMETRIC)


def invasion_3d_gamg(size: int) -> Problem:
    """Fisher's equation, with a diffusion that rises with the density, in a wind."""
    u, v = unknown(V := fd.FunctionSpace(mesh := box(side(size, 3) - 1), "CG", 1))
    old, x = fd.Function(V), fd.SpatialCoordinate(mesh)
    u.interpolate(exp(-12 * dot(x, x)))
    growth = 8 * u * (1 - u) - dot(as_vector([0.3, 0.1, 0]), grad(u))
    F = ((u - old) / 0.04 - growth) * v + (0.02 + 0.1 * u**2) * dot(grad(u), grad(v))
    return Problem(F * dx(degree=3), u, [], 20, lambda _: old.assign(u), ALGEBRAIC)
