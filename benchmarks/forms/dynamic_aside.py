"""More problems that depend on their time derivative. They were set aside."""

import firedrake as fd
import numpy as np
from firedrake import DirichletBC, cos, dot, dx, exp, inner, sin

from .judging import Judged, by_its_flow, interval, mass_of, nodal
from .problem import LUMPED, Problem


def pendulum_chain() -> Judged:
    """Sine-Gordon's damped waves, from nearly upright. The pendulums fall to one side."""
    z, (angle, rate), (a, b), x = interval(80, 4, fields=2)
    force = angle.dx(0) * b.dx(0) + (rate + sin(angle) - 0.2) * b
    z.sub(0).interpolate(2.7 + 0.1 * cos(np.pi * x / 4))
    return by_its_flow(Problem((force - rate * a) * dx(degree=3), z, []), mass_of(z, 1, 1), 40)


def magnet() -> Judged:
    """A unit vector turns from near its hard axis to the easy one. The guess is too long."""
    mesh = fd.UnitIntervalMesh(60)
    Z = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2) * fd.FunctionSpace(mesh, "CG", 1)
    z, (x,) = fd.Function(Z), fd.SpatialCoordinate(mesh)
    (m, multiplier), (v, q) = fd.split(z), fd.TestFunctions(Z)
    F = 0.01 * inner(m.dx(0), v.dx(0)) * dx
    F += (m[0] * v[0] + multiplier * dot(m, v) + (dot(m, m) - 1) * q) * LUMPED
    z.sub(0).interpolate(fd.as_vector([2 + x, 0.2 * x]))
    return Judged(Problem(F, z, []), lambda: nodal(z)[:, 1].min() > 0.999, mass=mass_of(z, 1, 0))


def gierer_meinhardt() -> Judged:
    """An activator gathers in a spike, under an inhibitor that is ten times as quick."""
    z, (u, h), (a, b), x = interval(120, fields=2)
    F = 4e-3 * u.dx(0) * a.dx(0) + h.dx(0) * b.dx(0) + (u - u * u / h) * a + (h - u * u) * b
    z.interpolate(fd.as_vector([1 + 0.2 * cos(np.pi * x), 1]))
    return by_its_flow(Problem(F * dx(degree=3), z, []), mass_of(z, 1, 0.1), 40)


def keller_segel() -> Judged:
    """Cells gather by their own scent, and keep their number."""
    z, (n, c), (a, b), x = interval(100, 2, fields=2)
    F = (n.dx(0) - 5 * n * c.dx(0)) * a.dx(0) + c.dx(0) * b.dx(0) + (c - n) * b
    z.interpolate(fd.as_vector([1 + 0.05 * cos(np.pi * x / 2), 1]))
    return by_its_flow(Problem(F * dx, z, []), mass_of(z, 1, 1), 20)


def droplet() -> Judged:
    """A thin film dewets into one drop on a precursor, and keeps its volume."""
    z, (h, p), (a, b), x = interval(120, 3, fields=2)
    disjoining = 10 * ((0.1 / h) ** 2 - (0.1 / h) ** 3)
    F = h**3 * p.dx(0) * a.dx(0) + (p - disjoining) * b - h.dx(0) * b.dx(0)
    z.sub(0).interpolate(0.3 + 0.1 * cos(np.pi * x / 3))
    return by_its_flow(Problem(F * dx(degree=4), z, []), mass_of(z, 1, 0), 400)


def pacemaker() -> Judged:
    """FitzHugh and Nagumo's nerve, which a current at one end makes fire again and again."""
    z, (u, w), (a, b), x = interval(150, 30, fields=2)
    current = 0.9 * exp(-((x / 8) ** 2))
    F = u.dx(0) * a.dx(0) + (u**3 / 3 - u + w - current) * a + (0.8 * w - u - 0.7) * b
    z.interpolate(fd.as_vector([-1.2, -0.6]))
    end = [DirichletBC(z.function_space().sub(0), -1.2, 2)]
    return Judged(Problem(F * dx(degree=4), z, end), mass=mass_of(z, 1, 2.5), oscillates=True)
