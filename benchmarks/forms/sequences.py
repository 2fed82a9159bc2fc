"""Smooth time stepping and load stepping. Each takes roughly the number of unknowns wanted."""

import math
from typing import Any

import firedrake as fd
from firedrake import dx, grad, inner

from .problem import (
    ALGEBRAIC,
    GEOMETRIC,
    Problem,
    box,
    flow,
    lid,
    neo_hookean,
    rectangle,
    side,
    taylor_hood,
    unknown,
)

STEPS, LONG = 10, 30


def _heat(mesh: fd.MeshGeometry, **choices: Any) -> Problem:
    u, v = unknown(V := fd.FunctionSpace(mesh, "CG", 1))
    old, place, x = fd.Function(V), fd.Constant(0), fd.SpatialCoordinate(mesh)
    source = 300 * fd.exp(-20 * ((x[0] - place) ** 2 + (x[1] - 0.5) ** 2))
    F = ((u - old) / 0.01 * v + (1 + u**2) * inner(grad(u), grad(v)) - source * v) * dx(degree=3)

    def prepare(step: int) -> None:
        old.assign(u)
        place.assign(0.5 + 0.3 * math.sin(step / 5))

    return Problem(F, u, [fd.DirichletBC(V, 0, "on_boundary")], LONG, prepare, **choices)


def heat(size: int) -> Problem:
    """A conductivity of 1 + u², and a moving source."""
    return _heat(rectangle(n := side(size), n))


def heat_3d_gamg(size: int) -> Problem:
    return _heat(box(side(size, 3) - 1), linear=ALGEBRAIC)


def cahn_hilliard(size: int) -> Problem:
    mesh = rectangle(n := side(size / 2), n)
    V = fd.FunctionSpace(mesh, "CG", 1)
    z, old, (x, y) = fd.Function(V * V), fd.Function(V), fd.SpatialCoordinate(mesh)
    (c, mu), (q, v) = fd.split(z), fd.TestFunctions(V * V)
    z.subfunctions[0].interpolate(0.1 + 0.3 * fd.cos(19 * x + 3 * y**2) * fd.cos(23 * y + 5 * x))
    F = ((c - old) / 1e-3 * q + inner(grad(mu), grad(q))) * dx
    F += ((mu - c**3 + c) * v - 5e-4 * inner(grad(c), grad(v))) * dx
    return Problem(F, z, [], STEPS, lambda _: old.assign(z.subfunctions[0]))


def allen_cahn_mg(size: int) -> Problem:
    """A shrinking flower, with a time step that grows."""
    mesh = fd.MeshHierarchy(rectangle(n := side(size / 64), n), 3)[-1]
    u, v = unknown(V := fd.FunctionSpace(mesh, "CG", 1))
    old, dt, (x, y) = fd.Function(V), fd.Constant(0), fd.SpatialCoordinate(mesh)
    radius = fd.sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2)
    u.interpolate(fd.tanh(10 * (0.3 + 0.1 * fd.cos(5 * fd.atan2(y - 0.5, x - 0.5)) - radius)))
    F = (((u - old) / dt + u**3 - u) * v + 1e-3 * inner(grad(u), grad(v))) * dx

    def prepare(step: int) -> None:
        old.assign(u)
        dt.assign(0.2 * 1.15**step)

    return Problem(F, u, [], STEPS, prepare, GEOMETRIC)


def beam_3d(size: int) -> Problem:
    """A neo-Hookean cantilever under a growing weight."""
    mesh = box(side(size / 24, 3) - 1, 8)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 1))
    weight = fd.Constant(0)
    F = neo_hookean(u, 2) + weight * v[2] * dx
    return Problem(F, u, [fd.DirichletBC(V, 0, 1)], 6, lambda k: weight.assign(3e-4 * (k + 1)))


def unsteady_cavity(size: int) -> Problem:
    """Re = 500, under a lid whose speed changes."""
    z = taylor_hood(rectangle(n := side(size / 9), n))
    old, speed = fd.Function(z.subfunctions[0].function_space()), fd.Constant([0, 0])
    v = fd.TestFunctions(z.function_space())[0]
    F = flow(z, 1 / 500) + inner(fd.split(z)[0] - old, v) / 0.1 * dx

    def prepare(step: int) -> None:
        old.assign(z.subfunctions[0])
        speed.assign([math.sin((step + 1) / 6), 0])

    return Problem(F, z, lid(z, speed), STEPS, prepare)


def burgers(size: int) -> Problem:
    mesh = rectangle(n := side(size / 8), n)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    x, y = fd.SpatialCoordinate(mesh)
    u.interpolate(fd.as_vector([fd.sin(fd.pi * x), fd.sin(fd.pi * y) * x / 2]))
    old = fd.Function(V)
    F = (inner((u - old) / 0.03 + grad(u) * u, v) + 0.005 * inner(grad(u), grad(v))) * dx
    return Problem(F, u, [], LONG, lambda _: old.assign(u))


def soil_3d(size: int) -> Problem:
    """Richards's equation with Gardner's laws, wetted from a patch on top."""
    mesh = box(side(size / 4, 3) - 1, 4)
    head, v = unknown(V := fd.FunctionSpace(mesh, "CG", 1))
    old, x = fd.Function(V), fd.SpatialCoordinate(mesh)
    head.interpolate(-x[2])
    storage = (fd.exp(2 * head) - fd.exp(2 * old)) / 0.05 * v
    F = (storage + fd.exp(2 * head) * inner(grad(head + x[2]), grad(v))) * dx(degree=2)
    F -= 0.8 * fd.exp(-((x[0] - 2) ** 2)) * v * fd.ds(6, degree=2)
    return Problem(F, head, [fd.DirichletBC(V, 0, 5)], 6, lambda _: old.assign(head))


def softening_plate_gamg(size: int) -> Problem:
    """A plate whose shear modulus falls with the strain, pulled further and further."""
    mesh = rectangle(n := side(size / 2), n)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 1))
    strain, pull = fd.sym(grad(u)), fd.Constant(0)
    modulus = 0.1 + 0.9 / fd.sqrt(1 + inner(strain, strain))
    F = (2 * modulus * inner(strain, grad(v)) + fd.div(u) * fd.div(v)) * dx(degree=1)
    F -= pull * (v[0] + v[1] / 5) * fd.ds(2)
    x, y = fd.SpatialCoordinate(mesh)
    modes = [fd.Function(V).interpolate(fd.as_vector(m)) for m in ((1, 0), (0, 1), (-y, x))]
    (basis := fd.VectorSpaceBasis(modes)).orthonormalize()
    bcs, rigid = [fd.DirichletBC(V, 0, 1)], {"near_nullspace": basis}
    return Problem(F, u, bcs, STEPS, lambda k: pull.assign(0.15 * (k + 1)), ALGEBRAIC, rigid)
