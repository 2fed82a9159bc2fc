"""More sequences as applications have them. They were set aside until the rules were fixed."""

import math

import firedrake as fd
from firedrake import as_vector, div, dot, dx, exp, grad, inner, sqrt

from .problem import LUMPED, Problem, neo_hookean, rectangle, side, unknown


def dam_break(size: int) -> Problem:
    """Shallow water with friction and some viscosity, by the implicit midpoint rule."""
    mesh = rectangle(n := side(size / 9), n)
    Z = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, old, (v, q), x = (
        fd.Function(Z),
        fd.Function(Z),
        fd.TestFunctions(Z),
        fd.SpatialCoordinate(mesh),
    )
    pairs = list(zip(fd.split(z), fd.split(old), strict=True))
    (u, h), rates = [(a + b) / 2 for a, b in pairs], [(a - b) / 0.03 for a, b in pairs]
    drag = 0.05 * sqrt(dot(u, u) + 1e-8) * u / h
    F = dot(rates[0] + grad(u) * u + grad(h) + drag, v) + 0.005 * inner(grad(u), grad(v))
    F += (rates[1] + div(h * u)) * q
    z.sub(1).interpolate(0.3 + 0.35 * (1 - fd.tanh(15 * (sqrt(dot(x, x)) - 0.4))))
    walls = [fd.DirichletBC(Z.sub(0).sub(k), 0, (2 * k + 1, 2 * k + 2)) for k in (0, 1)]
    return Problem(F * dx(degree=4), z, walls, 20, lambda _: old.assign(z))


def flapping_plate(size: int) -> Problem:
    """A neo-Hookean plate with inertia, under a force that swings to and fro."""
    mesh = rectangle(8 * (n := side(size / 64)), n, 8)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    old, older, force = fd.Function(V), fd.Function(V), fd.Constant(0)
    F = neo_hookean(u, 3) + dot(u - 2 * old + older, v) / 100 * dx + force * v[1] * fd.ds(2)

    def prepare(step: int) -> None:
        older.assign(old)
        old.assign(u)
        force.assign(1e-3 * math.sin((step + 1) / 3))

    return Problem(F, u, [fd.DirichletBC(V, 0, 1)], 20, prepare)


def dendrite(size: int) -> Problem:
    """A crystal grows in a cold melt, by Kobayashi's phase field."""
    V = fd.FunctionSpace(mesh := rectangle(n := side(size / 2), n), "CG", 1)
    z, old, x = fd.Function(V * V), fd.Function(V * V), fd.SpatialCoordinate(mesh)
    (phase, T), (was, before), (a, b) = fd.split(z), fd.split(old), fd.TestFunctions(V * V)
    drive, dt = 0.9 / math.pi * fd.atan(10 * (1 - T)), 4e-4
    F = (3e-4 * (phase - was) / dt - phase * (1 - phase) * (phase - 0.5 + drive)) * a * LUMPED
    F += (T - before - 1.6 * (phase - was)) / dt * b * LUMPED
    F += (2e-4 * dot(grad(phase), grad(a)) + dot(grad(T), grad(b))) * dx
    z.sub(0).interpolate(exp(-((dot(x, x) / 0.02) ** 2)))
    return Problem(F, z, [], 30, lambda _: old.assign(z))


def joule_split(size: int) -> Problem:
    """A resistor warms under a rising voltage. Each field has a Krylov solve, under preonly."""
    V = fd.FunctionSpace(mesh := rectangle(n := side(size / 2), n), "CG", 1)
    z, old, voltage = fd.Function(Z := V * V), fd.Function(V), fd.Constant(0)
    (potential, T), (a, b) = fd.split(z), fd.TestFunctions(Z)
    spot = fd.SpatialCoordinate(mesh) - as_vector([0.5, 0.2])
    current = (1 - 0.9 * exp(-20 * dot(spot, spot))) / (1 + 0.3 * T) * grad(potential)
    F = dot(current, grad(a)) + (1 + T) * dot(grad(T), grad(b))
    F += ((T - old) / 0.02 - dot(current, grad(potential))) * b
    linear = {"mat_type": "nest", "ksp_type": "preonly", "pc_type": "fieldsplit"}
    inner_solver = {"fieldsplit_ksp_type": "gmres", "fieldsplit_pc_type": "gamg"}

    def prepare(step: int) -> None:
        old.assign(z.subfunctions[1])
        voltage.assign(1 + 0.3 * step)

    bcs = [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0), voltage, 2)]
    bcs.append(fd.DirichletBC(Z.sub(1), 0, (1, 2)))
    return Problem(F * dx(degree=2), z, bcs, 10, prepare, linear | inner_solver)
