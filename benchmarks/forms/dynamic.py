"""Problems whose answer depends on their time derivative: waves, constraints, patterns, conserved
quantities and oscillations."""

import firedrake as fd
import numpy as np
from firedrake import DirichletBC, cos, dot, ds, dx, exp, grad, inner, sin

from .judging import Judged, by_its_flow, interval, linear, mass_of, nodal
from .problem import Problem, taylor_hood, unknown


def driven_string() -> Judged:
    """The amplitude of a string that is shaken above its first resonance. It has no dynamics."""
    w, v = unknown(V := linear(fd.IntervalMesh(100, 0.65)))
    tension, inertia = 70 + 3750 * w.dx(0) ** 2, 4e-3 * (300 * np.pi) ** 2
    F = (tension * w.dx(0) * v.dx(0) - inertia * w * v - v) * dx
    return Judged(Problem(F, w, [DirichletBC(V, 0, (1, 2))]), lambda: abs(nodal(w)).max() < 1e-3)


def standing_sound() -> Judged:
    """Helmholtz's equation in a box, between two resonances. It is linear."""
    p, v = unknown(linear(fd.UnitSquareMesh(24, 24)))
    return Judged(Problem((inner(grad(p), grad(v)) - 140 * p * v) * dx - v * ds(1), p, []))


def swaying_strut() -> Judged:
    """A buckled strut with inertia and damping, as a system of first order in time."""
    z, (angle, rate), (a, b), x = interval(80, fields=2)
    force = angle.dx(0) * b.dx(0) + (3 * rate - 5 * sin(angle)) * b
    z.sub(0).interpolate(-0.1 * x)
    clamp = [DirichletBC(part, 0, 1) for part in z.function_space()]
    return by_its_flow(Problem((force - rate * a) * dx(degree=3), z, clamp), mass_of(z, 1, 1), 20)


def hanging_chain() -> Judged:
    """It cannot stretch, and sinks through honey from an arch that is too long. It ends hanging."""
    mesh = fd.UnitIntervalMesh(40)
    Z = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2) * fd.FunctionSpace(mesh, "DG", 0)
    z, (s,) = fd.Function(Z), fd.SpatialCoordinate(mesh)
    (place, tension), (v, q) = fd.split(z), fd.TestFunctions(Z)
    tangent = place.dx(0)
    F = (tension * dot(tangent, v.dx(0)) + v[1] + (dot(tangent, tangent) - 1) * q) * dx
    z.sub(0).interpolate(fd.as_vector([0.8 * s, 0.1 * s - 0.6 * sin(np.pi * s)]))
    ends = [DirichletBC(Z.sub(0), fd.as_vector([0.8 * s, 0.1 * s]), (1, 2))]
    return Judged(Problem(F, z, ends), lambda: nodal(z, 1).min() > 0, mass=mass_of(z, 1, 0))


def kovasznay() -> Judged:
    """Kovasznay's flow by stream function and vorticity, whose mass is off the diagonal."""
    mesh = fd.RectangleMesh(10, 10, 1, 1, originX=-0.5, originY=-0.5)
    V, (x, y) = fd.FunctionSpace(mesh, "CG", 2), fd.SpatialCoordinate(mesh)
    z = fd.Function(Z := V * V)
    (stream, spin), (a, b) = fd.split(z), fd.TestFunctions(Z)
    exact = y - exp((20 - np.hypot(20, 2 * np.pi)) * x) * sin(2 * np.pi * y) / (2 * np.pi)
    F = (dot(grad(spin), grad(a)) / 40 + dot(fd.curl(stream), grad(spin)) * a) * dx
    F += (spin * b - dot(grad(stream), grad(b))) * dx
    F += dot(grad(exact), fd.FacetNormal(mesh)) * b * ds(degree=4)
    wanted = fd.Function(V).interpolate(exact)
    return Judged(
        Problem(F, z, [DirichletBC(Z.sub(0), wanted, "on_boundary")]),
        lambda: abs(nodal(z) - nodal(wanted)).max() < 1e-2,
        mass=fd.TrialFunctions(Z)[1] * a * dx,
    )


def spinodal() -> Judged:
    """Cahn and Hilliard's mixture separates, and keeps its mean."""
    z, (c, potential), (a, b), x = interval(100, fields=2)
    F = potential.dx(0) * a.dx(0) + (potential - c**3 + c) * b - 0.01 * c.dx(0) * b.dx(0)
    z.sub(0).interpolate(0.2 + 0.1 * cos(np.pi * x))
    return by_its_flow(Problem(F * dx(degree=4), z, []), mass_of(z, 1, 0), 2)


def gray_scott() -> Judged:
    """A seed grows into a spot."""
    z, (u, w), (a, b), x = interval(120, 0.3, fields=2)
    F = 2e-5 * u.dx(0) * a.dx(0) + 1e-5 * w.dx(0) * b.dx(0)
    F += (u * w**2 - 0.04 * (1 - u)) * a + (0.103 * w - u * w**2) * b
    seed = exp(-((x / 0.04) ** 2))
    z.interpolate(fd.as_vector([1 - 0.5 * seed, 0.25 * seed]))
    return Judged(Problem(F * dx, z, []), lambda: nodal(z, 1).max() > 0.33, mass=mass_of(z, 1, 1))


def schnakenberg() -> Judged:
    """Turing's pattern, from ripples on the even state."""
    z, (u, w), (a, b), x = interval(100, fields=2)
    F = u.dx(0) * a.dx(0) + 20 * w.dx(0) * b.dx(0)
    F += 100 * ((u - 0.1 - u * u * w) * a + (u * u * w - 0.9) * b)
    z.interpolate(fd.as_vector([1 + 0.02 * cos(2 * np.pi * x), 0.9]))
    return by_its_flow(Problem(F * dx, z, []), mass_of(z, 1, 1), 1)


def cell_polarity() -> Judged:
    """A wave of activation is pinned, since the amount of protein is conserved. In SI units."""
    z, (u, w), (a, b), x = interval(100, 1e-5, fields=2)
    F = 1e-13 * u.dx(0) * a.dx(0) + 1e-11 * w.dx(0) * b.dx(0)
    F += (w * (0.067 + u**2 / (1 + u**2)) - u) * (b - a)
    z.interpolate(fd.as_vector([0.268 + 1.2 * exp(-((x / 2e-6) ** 2)), 2]))
    return by_its_flow(Problem(F * dx(degree=3), z, []), mass_of(z, 1, 1), 400)


def binding() -> Judged:
    """A + B ⇌ C in a closed vessel, which keeps two totals."""
    z, species, tests, x = interval(60, fields=3)
    rate = 30 * species[0] * species[1] - species[2]
    rows = zip(species, tests, (1, 0.1, 0.02), (1, 1, -1), strict=True)
    F = sum(D * c.dx(0) * v.dx(0) + sign * rate * v for c, v, D, sign in rows)
    z.interpolate(fd.as_vector([2 * x, (1 - x) ** 2, 0]))
    return by_its_flow(Problem(F * dx, z, []), mass_of(z, 1, 1, 1), 20)


def brusselator(supply: float = 6.0) -> Judged:
    """Past its Hopf point, which is at a supply of 5 + 0.012 π²."""
    z, (X, Y), (p, q), _ = interval(60, fields=2)
    b, Z = fd.Constant(supply), z.function_space()
    F = 0.008 * X.dx(0) * p.dx(0) + 0.004 * Y.dx(0) * q.dx(0)
    F -= (2 - (b + 1) * X + X * X * Y) * p + (b * X - X * X * Y) * q
    z.interpolate(fd.as_vector([2.1, b / 2]))
    ends = [DirichletBC(Z.sub(0), 2, (1, 2)), DirichletBC(Z.sub(1), b / 2, (1, 2))]
    return Judged(Problem(F * dx, z, ends), mass=mass_of(z, 1, 1), oscillates=True)


def wake(reynolds: float = 100, rings: int = 22) -> Judged:
    """The flow past a cylinder, which sheds vortices from Re = 47. The inflow is a penalty."""
    tube = fd.CylinderMesh(2 * rings, rings)
    points, flat = tube.coordinates.dat.data_ro, fd.VectorFunctionSpace(tube, "CG", 1, dim=2)
    angle = np.arctan2(points[:, 1], points[:, 0])
    # The cells crowd at the cylinder, and behind it.
    radius = 0.5 + 20 * np.expm1(3.5 * points[:, 2]) / np.expm1(3.5)
    places = radius * np.exp(1j * (angle - 0.75 * np.sin(angle)))
    (coordinates := fd.Function(flat)).dat.data[:] = np.transpose([places.real, places.imag])
    mesh = fd.Mesh(coordinates)
    z = taylor_hood(mesh)
    (u, p), (v, q) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    F = inner(grad(u), grad(v)) / fd.Constant(reynolds) + inner(grad(u) * u, v)
    F = (F - p * fd.div(v) - fd.div(u) * q) * dx(degree=5)
    inflow = fd.max_value(0.5 - fd.FacetNormal(mesh)[0], 0)
    F += 100 * inflow * inner(u - fd.as_vector([1, 0]), v) * ds(2, degree=4)
    z.sub(0).assign(fd.Constant([1, 0]))
    return Judged(
        Problem(F, z, [DirichletBC(Z.sub(0), 0, 1)]), mass=mass_of(z, 1, 0), oscillates=True
    )
