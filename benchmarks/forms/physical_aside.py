"""Problems that were set aside until the rules were fixed."""

import firedrake as fd
import numpy as np
from firedrake import DirichletBC, div, dot, ds, dx, exp, grad, inner, sqrt

from .judging import Judged, is_minimum, linear, mass_of, nodal
from .problem import (
    LUMPED,
    Problem,
    flow,
    from_below,
    neo_hookean,
    rectangle,
    taylor_hood,
    unknown,
)


def perfect_strut() -> Judged:
    """Euler's elastica at twice the critical load, from straight. Its tip turns by 2.17."""
    angle, v = unknown(V := linear(fd.UnitIntervalMesh(200)))
    F = (angle.dx(0) * v.dx(0) - np.pi**2 / 2 * fd.sin(angle) * v) * dx(degree=3)
    problem = Problem(F, angle, [DirichletBC(V, 0, 1)])
    return Judged(
        problem, lambda: abs(abs(nodal(angle)).max() - 2.174) < 0.01, mass=mass_of(angle, 1)
    )


def snapping_arch() -> Judged:
    """A shallow clamped arch, loaded past its limit point, hangs below its supports."""
    mesh = rectangle(40, 2, 40)
    points = mesh.coordinates.dat.data
    points[:, 1] += 3 * np.sin(np.pi * points[:, 0] / 40)
    u, v = unknown(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    problem = Problem(neo_hookean(u, 1) + 2e-3 * v[1] * dx, u, [DirichletBC(V, 0, (1, 2))])
    return Judged(
        problem, lambda: is_minimum(problem) and nodal(u)[:, 1].min() < -5, mass=mass_of(u, 1)
    )


def phase_field_crack() -> Judged:
    """Ambrosio and Tortorelli's bar with a weak spot, pulled past its strength, breaks there."""
    z = fd.Function(Z := linear(mesh := fd.UnitIntervalMesh(300), 2))
    (u, damage), (x,) = fd.split(z), fd.SpatialCoordinate(mesh)
    toughness = 1 - 0.3 * exp(-(((x - 0.4) / 0.05) ** 2))
    cracking = toughness * (damage**2 / 0.03 + 0.03 * damage.dx(0) ** 2)
    energy = (((1 - damage) ** 2 + 1e-5) * u.dx(0) ** 2 + cracking) / 2 * dx(degree=2)
    z.sub(0).interpolate(4 * x)
    problem = Problem(fd.derivative(energy, z), z, [DirichletBC(Z.sub(0), 4 * x, "on_boundary")])

    def is_right() -> bool:
        broken = mesh.coordinates.dat.data_ro[nodal(z, 1) > 0.9]
        return is_minimum(problem) and len(broken) > 0 and abs(broken - 0.4).max() < 0.05

    return Judged(problem, is_right, mass=mass_of(z, 0, 1))


def plastic_beam() -> Judged:
    """Hencky's law with 1% hardening, bent far beyond first yield. The energy is convex."""
    u, v = unknown(V := fd.VectorFunctionSpace(rectangle(32, 8, 4), "CG", 2))
    deviator = fd.dev(fd.sym(grad(u)))
    elastic = fd.min_value(1, 1e-3 / sqrt(inner(deviator, deviator) + 1e-20))
    stress = 2 * (0.01 + 0.99 * elastic) * deviator + 2 * div(u) * fd.Identity(2)
    F = inner(stress, grad(v)) * dx(degree=2) + 3e-4 * v[1] * ds(2)
    return Judged(Problem(F, u, [DirichletBC(V, 0, 1)]))


def membrane_on_obstacle() -> Judged:
    """A minimal surface over a steep bump. It is convex too."""
    u, v = unknown(V := linear(mesh := rectangle(40, 40)))
    offset = fd.SpatialCoordinate(mesh) - fd.Constant([0.5, 0.45])
    lower = fd.Function(V).interpolate(0.5 - 12 * dot(offset, offset))
    F = inner(grad(u), grad(v)) / sqrt(1 + inner(grad(u), grad(u))) * dx(degree=1)
    return Judged(Problem(F, u, [DirichletBC(V, 0, "on_boundary")]), bounds=from_below(lower))


def ignition() -> Judged:
    """Frank-Kamenetskii's slab with three states. A guess just below the middle one dies down."""
    T, v = unknown(V := linear(mesh := fd.UnitIntervalMesh(200)))
    T.interpolate(3.3 * fd.sin(np.pi * fd.SpatialCoordinate(mesh)[0]))
    F = (T.dx(0) * v.dx(0) - 3 * exp(T / (1 + 0.1 * T)) * v) * dx(degree=4)
    return Judged(
        Problem(F, T, [DirichletBC(V, 0, "on_boundary")]),
        lambda: nodal(T).max() < 1,
        mass=mass_of(T, 1),
    )


def rayleigh_benard() -> Judged:
    """Heated from below at Ra = 10⁴, from conduction. A roll carries over twice the heat."""
    mesh = rectangle(12, 12)
    z = taylor_hood(mesh, fd.FunctionSpace(mesh, "CG", 2))
    (u, _, T), (v, _, s) = fd.split(z), fd.TestFunctions(Z := z.function_space())
    F = flow(z, 1) + (inner(grad(T), grad(s)) + dot(u, grad(T)) * s - 1e4 * T * v[1]) * dx
    z.sub(2).interpolate(1 - fd.SpatialCoordinate(mesh)[1])
    plates = [DirichletBC(Z.sub(2), 1, 3), DirichletBC(Z.sub(2), 0, 4)]
    problem = Problem(F, z, [DirichletBC(Z.sub(0), 0, "on_boundary"), *plates])
    return Judged(
        problem, lambda: 2 < fd.assemble(-T.dx(1) * ds(3)) < 2.4, mass=mass_of(z, 1, 0, 1)
    )


def viscoelastic_channel() -> Judged:
    """Giesekus's fluid at a Weissenberg number near 10. Its conformation is positive definite."""
    mesh = fd.UnitIntervalMesh(100)
    z = fd.Function(Z := linear(mesh) * fd.VectorFunctionSpace(mesh, "DG", 0, dim=3))
    (u, c), (v, d) = fd.split(z), fd.TestFunctions(Z)
    extra, test = (fd.as_matrix([[a[0], a[1]], [a[1], a[2]]]) for a in (c, d))
    stretch = fd.as_matrix([[0, u.dx(0)], [0, 0]]) * (fd.Identity(2) + extra)
    F = ((0.2 * u.dx(0) + c[1]) * v.dx(0) - 4 * v) * dx
    F += inner(extra + 0.3 * extra * extra - stretch - stretch.T, test) * dx

    def is_right() -> bool:
        xx, xy, yy = nodal(z, 1).T
        return bool((1 + yy > 0).all() and ((1 + xx) * (1 + yy) > xy**2).all())

    return Judged(Problem(F, z, [DirichletBC(Z.sub(0), 0, 1)]), is_right, mass=mass_of(z, 1, 1))


def diode() -> Judged:
    """A forward-biased junction in quasi-Fermi levels, from zero. They stay within the bias."""
    z = fd.Function(Z := linear(mesh := fd.UnitIntervalMesh(300), 3))
    (potential, for_n, for_p), (a, b, c) = fd.split(z), fd.TestFunctions(Z)
    n, p = 1e-5 * exp(potential - for_n), 1e-5 * exp(for_p - potential)
    doping, built_in, bias = fd.tanh(50 * (fd.SpatialCoordinate(mesh)[0] - 0.5)), np.log(1e5), 15
    recombination = (n * p - 1e-10) / (n + p + 2e-5)
    F = (1e-3 * potential.dx(0) * a.dx(0) - (p - n + doping) * a) * LUMPED
    F += (n * for_n.dx(0) * b.dx(0) + p * for_p.dx(0) * c.dx(0) + recombination * (c - b)) * LUMPED
    ends = zip(Z, (bias - built_in, bias, bias), (built_in, 0, 0), strict=True)
    contacts = [DirichletBC(V, g, side) for V, *both in ends for side, g in enumerate(both, 1)]
    return Judged(
        Problem(F, z, contacts), lambda: abs(nodal(z, 1) - bias / 2).max() < bias / 2 + 1e-3
    )


def rain_on_dry_soil() -> Judged:
    """Richards's equation with Gardner's law. With no sinks, no head is below hydrostatic."""
    head, v = unknown(V := linear(mesh := rectangle(32, 32)))
    x, y = fd.SpatialCoordinate(mesh)
    head.interpolate(-y)
    F = exp(12 * head) * inner(grad(head + y), grad(v)) * LUMPED
    F -= 0.3 * exp(-30 * (x - 0.5) ** 2) * v * ds(4, degree=2)
    heights = mesh.coordinates.dat.data_ro[:, 1]
    return Judged(
        Problem(F, head, [DirichletBC(V, 0, 3)]), lambda: min(nodal(head) + heights) > -1e-6
    )


def invading_species() -> Judged:
    """Fisher's equation on a patch large enough to live on, from a few founders."""
    u, v = unknown(V := linear(mesh := rectangle(32, 32)))
    x, y = fd.SpatialCoordinate(mesh)
    u.interpolate(0.1 * x * (1 - x) * y * (1 - y))
    F = (inner(grad(u), grad(v)) - 150 * u * (1 - u) * v) * dx
    problem = Problem(F, u, [DirichletBC(V, 0, "on_boundary")])
    return Judged(
        problem, lambda: nodal(u).min() > -1e-8 and nodal(u).max() > 0.9, mass=mass_of(u, 1)
    )


def stripes() -> Judged:
    """Swift and Hohenberg's energy in mixed form, from faint ripples, which grow to order one."""
    z = fd.Function(Z := linear(mesh := fd.IntervalMesh(300, 8 * np.pi), 2))
    (u, w), (v, q) = fd.split(z), fd.TestFunctions(Z)
    F = (w * v - w.dx(0) * v.dx(0) + (u**3 - 0.3 * u) * v + (w - u) * q + u.dx(0) * q.dx(0)) * dx
    z.sub(0).interpolate(0.01 * fd.cos(fd.SpatialCoordinate(mesh)[0]))
    # The amplitude equation gives √(4 × 0.3 / 3).
    return Judged(
        Problem(F, z, []), lambda: abs(nodal(z).max() - 0.632) < 0.02, mass=mass_of(z, 1, 0)
    )
