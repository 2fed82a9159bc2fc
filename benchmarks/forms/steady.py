"""Hard steady problems from rest. Each function takes roughly the number of unknowns wanted."""

import math

import firedrake as fd
from firedrake import dx, grad, inner
from ufl.core.expr import Expr

from .problem import Problem, box, flow, lid, neo_hookean, rectangle, taylor_hood, unknown


def _square(size: float) -> fd.MeshGeometry:
    return rectangle(n := max(round(math.sqrt(size)), 2), n)


def _shear_rate(z: fd.Function, least: float) -> Expr:
    strain = fd.sym(grad(fd.split(z)[0]))
    return fd.sqrt(2 * inner(strain, strain) + least**2)


def _scalar(size: int) -> tuple[fd.Function, fd.Argument, list[fd.DirichletBC]]:
    V = fd.FunctionSpace(_square(size), "CG", 1)
    return *unknown(V), [fd.DirichletBC(V, 0, "on_boundary")]


def cavity_1000(size: int) -> Problem:
    return Problem(flow(z := taylor_hood(_square(size / 9)), 1 / 1000), z, lid(z))


def cavity_3000(size: int) -> Problem:
    return Problem(flow(z := taylor_hood(_square(size / 9)), 1 / 3000), z, lid(z))


def heated_cavity(size: int) -> Problem:
    """Air between a hot and a cold wall, at a Rayleigh number of 10⁶."""
    mesh = _square(size / 13)
    z = taylor_hood(mesh, fd.FunctionSpace(mesh, "CG", 2))
    (u, _, T), (v, _, s) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    F = flow(z, 0.71) - 0.71e6 * T * v[1] * dx
    F += (inner(grad(T), grad(s)) + inner(u, grad(T)) * s) * dx
    walls = [fd.DirichletBC(Z.sub(2), 0.5, 1), fd.DirichletBC(Z.sub(2), -0.5, 2)]
    return Problem(F, z, [fd.DirichletBC(Z.sub(0), 0, "on_boundary"), *walls])


def bingham_duct(size: int) -> Problem:
    u, v, wall = _scalar(size)
    viscosity = 1 + 0.2 / fd.sqrt(inner(grad(u), grad(u)) + 1e-8)
    return Problem((viscosity * inner(grad(u), grad(v)) - v) * dx(degree=1), u, wall)


def bingham_cavity(size: int) -> Problem:
    z = taylor_hood(_square(size / 9))
    return Problem(flow(z, 1 + 5 / _shear_rate(z, 1e-3), inertia=0), z, lid(z))


def p_laplace_6(size: int) -> Problem:
    u, v, wall = _scalar(size)
    conductivity = (1e-4 + inner(grad(u), grad(u))) ** 2
    return Problem((conductivity * inner(grad(u), grad(v)) - v) * dx(degree=1), u, wall)


def p_laplace_1_2(size: int) -> Problem:
    u, v, wall = _scalar(size)
    conductivity = (1e-10 + inner(grad(u), grad(u))) ** -0.4
    return Problem((conductivity * inner(grad(u), grad(v)) - 4 * v) * dx(degree=1), u, wall)


def exponential_conductivity(size: int) -> Problem:
    u, v, wall = _scalar(size)
    return Problem((fd.exp(4 * u) * inner(grad(u), grad(v)) - 500 * v) * dx(degree=3), u, wall)


def drooping_beam(size: int) -> Problem:
    """A neo-Hookean cantilever whose tip falls by most of its length."""
    n = max(round(math.sqrt(size / 80)), 1)
    u, v = unknown(V := fd.VectorFunctionSpace(rectangle(10 * n, n, 10), "CG", 2))
    return Problem(neo_hookean(u, 5) + 4e-3 * v[1] * dx, u, [fd.DirichletBC(V, 0, 1)])


def allen_cahn(size: int) -> Problem:
    """An interface between two walls."""
    u, v, _ = _scalar(size)
    V = u.function_space()
    F = (1e-3 * inner(grad(u), grad(v)) + (u**3 - u) * v) * dx
    return Problem(F, u, [fd.DirichletBC(V, 1, (1, 3)), fd.DirichletBC(V, -1, (2, 4))])


def sudden_expansion(size: int) -> Problem:
    """A jet from the upper half of a channel's end, at Re = 600."""
    n = 2 * max(round(math.sqrt(size / 9 / 6) / 2), 1)
    z = taylor_hood(mesh := rectangle(6 * n, n, 15))
    y, V = fd.SpatialCoordinate(mesh)[1], z.function_space().sub(0)
    jet = fd.as_vector([fd.max_value(24 * (y - 0.5) * (1 - y), 0), 0])
    return Problem(flow(z, 1 / 600), z, [fd.DirichletBC(V, jet, 1), fd.DirichletBC(V, 0, (3, 4))])


def porous_convection(size: int) -> Problem:
    """Darcy flow heated from the side, at a Rayleigh number of 2000."""
    V = fd.FunctionSpace(_square(size / 8), "CG", 2)
    z = fd.Function(Z := V * V)
    (stream, T), (v, s) = fd.split(z), fd.TestFunctions(Z)
    F = (inner(grad(stream), grad(v)) - 2000 * T.dx(0) * v) * dx
    F += (inner(grad(T), grad(s)) + inner(fd.curl(stream), grad(T)) * s) * dx
    walls = [fd.DirichletBC(Z.sub(1), 1, 1), fd.DirichletBC(Z.sub(1), 0, 2)]
    return Problem(F, z, [fd.DirichletBC(Z.sub(0), 0, "on_boundary"), *walls])


def ice_slab(size: int) -> Problem:
    """Glen's law on a slope, over a bed with sticky patches."""
    z = taylor_hood(mesh := _square(size / 9))
    x, Z = fd.SpatialCoordinate(mesh)[0], z.function_space()
    u, v = fd.split(z)[0], fd.TestFunctions(Z)[0]
    F = flow(z, _shear_rate(z, 1e-6) ** (-2 / 3), inertia=0) - (0.3 * v[0] - v[1]) * dx
    F += 10 * (1 + fd.sin(4 * fd.pi * x)) * u[0] * v[0] * fd.ds(3, degree=5)
    return Problem(F, z, [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0).sub(1), 0, 3)])


def porous_medium(size: int) -> Problem:
    """A conductivity that nearly vanishes with u, and absorption."""
    u, v, _ = _scalar(size)
    F = ((1e-3 + u**4) * inner(grad(u), grad(v)) + (u - 0.1) * v) * dx(degree=4)
    return Problem(F, u, [fd.DirichletBC(u.function_space(), 1, 1)])


def sheared_block_3d(size: int) -> Problem:
    """A neo-Hookean block, twisted and pulled by a traction on its end."""
    mesh = box(max(round((size / 6) ** (1 / 3)) - 1, 1), 2)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 1))
    _, y, z = fd.SpatialCoordinate(mesh)
    traction = fd.as_vector([0.5, 2 * (0.5 - z), 2 * (y - 0.5) + 0.3])
    F = neo_hookean(u, 10) - inner(traction, v) * fd.ds(2)
    return Problem(F, u, [fd.DirichletBC(V, 0, 1)])


def ginzburg_landau(size: int) -> Problem:
    """An order parameter that turns once along the boundary, and so holds a vortex."""
    u, v = unknown(V := fd.VectorFunctionSpace(mesh := _square(size / 2), "CG", 1))
    offset = fd.SpatialCoordinate(mesh) - fd.Constant([0.4, 0.45])
    F = (2e-3 * inner(grad(u), grad(v)) + (inner(u, u) - 1) * inner(u, v)) * dx
    direction = offset / fd.sqrt(inner(offset, offset) + 1e-12)
    return Problem(F, u, [fd.DirichletBC(V, direction, "on_boundary")])
