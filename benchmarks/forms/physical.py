"""The problems that the rules were fitted on, beside those of steady.py."""

import firedrake as fd
import numpy as np
from firedrake import DirichletBC, as_vector, dot, ds, dx, exp, grad, inner

from .judging import Judged, is_minimum, linear, mass_of, nodal
from .problem import LUMPED, Problem, from_below, neo_hookean, rectangle, unknown


def column() -> Judged:
    """A cantilever at 1.5 times Euler's load, with a trace of side force. It buckles that way."""
    u, v = unknown(V := fd.VectorFunctionSpace(rectangle(40, 2, 20), "CG", 2))
    euler = np.pi**2 * (8 / 3) / 12 / 40**2
    F = neo_hookean(u, 1) + 1.5 * euler * (v[0] - 1e-3 * v[1]) * ds(2)
    problem = Problem(F, u, [DirichletBC(V, 0, 1)])
    return Judged(
        problem, lambda: is_minimum(problem) and nodal(u)[:, 1].max() > 5, mass=mass_of(u, 1)
    )


def liquid_crystal() -> Judged:
    """Above Fréedericksz's voltage, the director tilts."""
    z = fd.Function(Z := linear(mesh := rectangle(24, 24), 2))
    (tilt, potential), y = fd.split(z), fd.SpatialCoordinate(mesh)[1]
    field = grad(potential)
    along = fd.cos(tilt) * field[0] + fd.sin(tilt) * field[1]
    energy = (inner(grad(tilt), grad(tilt)) - 7 * inner(field, field) - 11.5 * along**2) / 2
    z.sub(0).interpolate(0.4 * y * (1 - y))
    z.sub(1).interpolate(2 * y)
    plates = [DirichletBC(Z.sub(0), 0, (3, 4)), DirichletBC(Z.sub(1), 2 * y, (3, 4))]
    problem = Problem(fd.derivative(energy * dx(degree=2), z), z, plates)
    return Judged(
        problem, lambda: 0.8 < nodal(z).max() < 1.8 and nodal(z).min() > -0.1, mass=mass_of(z, 1, 0)
    )


def indentation() -> Judged:
    """Rubber is pressed on a rigid parabola, in one step."""
    u, _ = unknown(V := fd.VectorFunctionSpace(mesh := rectangle(32, 16, 2), "CG", 1))
    x, y = fd.SpatialCoordinate(mesh)
    gap = fd.conditional(y < 1e-9, -(x**2) / 4, -1e20)
    lower = fd.Function(V).interpolate(as_vector([-1e20, gap]))
    grips = [DirichletBC(V, (0, -0.25), 4), DirichletBC(V.sub(0), 0, 1)]
    u.interpolate(as_vector([0, -0.25 * y]))
    return Judged(
        Problem(neo_hookean(u, 1), u, grips),
        lambda: 3 < (nodal(u) - nodal(lower) < 1e-9).sum() < 33,
        from_below(lower),
    )


def turbulent_channel() -> Judged:
    """Wilcox's k–ω model at a friction Reynolds number of 2000, where U is near 23."""
    cells, viscosity = 500, 5e-4
    mesh = fd.UnitIntervalMesh(cells)
    mesh.coordinates.dat.data[:] = np.expm1(6 * mesh.coordinates.dat.data_ro) / np.expm1(6)
    z = fd.Function(Z := linear(mesh, 3))
    (U, k, omega), tests = fd.split(z), fd.TestFunctions(Z)
    shear, eddy = U.dx(0) ** 2, k / omega
    sources = 1, eddy * shear - 0.09 * k * omega, 5 / 9 * shear - 0.075 * omega**2
    rows = zip((U, k, omega), (1, 0.5, 0.5), sources, tests, strict=True)
    F = sum(((viscosity + a * eddy) * q.dx(0) * v.dx(0) - s * v) * LUMPED for q, a, s, v in rows)
    z.sub(0).interpolate(20 * abs(fd.SpatialCoordinate(mesh)[0]) ** (1 / 7))
    z.sub(1).assign(1)
    z.sub(2).assign(10)
    at_wall = 0, 0, 800 * viscosity * (np.expm1(6) / np.expm1(6 / cells)) ** 2
    wall = [DirichletBC(part, value, 1) for part, value in zip(Z, at_wall, strict=True)]
    return Judged(
        Problem(F, z, wall),
        lambda: 22 < nodal(z).max() < 27 and nodal(z, 1).min() > -1e-8,
        mass=mass_of(z, 1, 1, 1, measure=LUMPED),
    )


def diffusion_flame() -> Judged:
    """Well short of extinction, a hot bump burns."""
    T, v = unknown(V := linear(mesh := fd.UnitIntervalMesh(200)))
    (mixture,) = fd.SpatialCoordinate(mesh)
    fuel, air = 2 * mixture - T, 2 * (1 - mixture) - T
    heat = 1e4 * fuel * air * exp(8 * (T - 1) / (0.15 + 0.85 * T))
    T.interpolate(0.8 * (1 - abs(2 * mixture - 1)))
    F = (T.dx(0) * v.dx(0) - heat * v) * dx(degree=4)
    problem = Problem(F, T, [DirichletBC(V, 0, "on_boundary")])
    return Judged(
        problem, lambda: is_minimum(problem) and 0.85 < nodal(T).max() < 1, mass=mass_of(T, 1)
    )


def radiating_plate() -> Judged:
    """From 0 K, where the Jacobian is singular. There is a second root below absolute zero."""
    T, v = unknown(linear(mesh := rectangle(24, 12, 2)))
    spot = 2e5 * exp(-(((fd.SpatialCoordinate(mesh)[0] - 0.8) / 0.3) ** 2))
    F = 1e3 * inner(grad(T), grad(v)) * dx - spot * v * ds(4, degree=4)
    F += 4.5e-8 * (T**4 - 293.0**4) * v * ds(degree=5)
    return Judged(Problem(F, T, []), lambda: nodal(T).min() > 293, mass=mass_of(T, 2e6))


def saturating_uptake() -> Judged:
    """One implicit step of Monod's law. Beyond its pole lies a root with negative nutrient."""
    c, v = unknown(linear(mesh := rectangle(16, 16)))
    offset = fd.SpatialCoordinate(mesh) - fd.Constant([0.45, 0.5])
    uptake = 3 * exp(-dot(offset, offset) / 0.08) * c / (0.02 + c)
    F = (c - 1 + uptake) * v * LUMPED + 5e-3 * inner(grad(c), grad(v)) * dx
    c.assign(1)
    return Judged(Problem(F, c, []), lambda: nodal(c).min() > 0)


def squeezed_rubber() -> Judged:
    """The top moves by two cells, which the guess turns inside out."""
    u, _ = unknown(V := fd.VectorFunctionSpace(rectangle(12, 12), "CG", 1))
    problem = Problem(neo_hookean(u, 4), u, [DirichletBC(V, 0, 3), DirichletBC(V, (0, -0.17), 4)])
    return Judged(problem, lambda: is_minimum(problem))
