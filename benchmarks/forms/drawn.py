"""Cold starts whose data are drawn from a seed. No rule was fitted to them."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import DirichletBC, dot, ds, dx, exp, grad, inner, sqrt

from .judging import Judged, is_minimum, linear, mass_of, nodal
from .problem import LUMPED, Problem, flow, from_below, neo_hookean, rectangle, taylor_hood, unknown


def _drawn(seed: int, *ranges: tuple[float, float]) -> list[fd.Constant]:
    """Each is uniform in its logarithm."""
    random = np.random.default_rng([seed, len(ranges)])
    return [fd.Constant(np.exp(random.uniform(*np.log(ends)))) for ends in ranges]


def _plate() -> tuple[fd.Function, fd.Argument, Any, list[DirichletBC]]:
    V = linear(mesh := rectangle(16, 16))
    return *unknown(V), fd.SpatialCoordinate(mesh), [DirichletBC(V, 0, "on_boundary")]


def double_layer(seed: int) -> Judged:
    """Poisson and Boltzmann's equation round a strong charge. It is convex."""
    u, v, x, wall = _plate()
    charge, width = _drawn(seed, (1e3, 1e6), (0.1, 0.3))
    blob = charge * exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2) / width**2)
    return Judged(Problem(dot(grad(u), grad(v)) * dx + (fd.sinh(u) - blob) * v * LUMPED, u, wall))


def saturating_iron(seed: int) -> Judged:
    """A reluctivity that rises a thousandfold, and then levels off."""
    u, v, _, wall = _plate()
    current, knee = _drawn(seed, (0.1, 10), (1, 100))
    power = dot(grad(u), grad(u)) ** 3
    F = (1e-3 + power / (power + knee)) * dot(grad(u), grad(v)) - current * v
    return Judged(Problem(F * dx(degree=1), u, wall))


def soap_film(seed: int) -> Judged:
    """A minimal surface on a steep, wavy frame, from flat."""
    u, v, x, _ = _plate()
    height, waves = _drawn(seed, (0.5, 4), (3, 12))
    frame = DirichletBC(
        u.function_space(), height * fd.sin(waves * (x[0] + x[1] ** 2)), (1, 2, 3, 4)
    )
    F = dot(grad(u), grad(v)) / sqrt(1 + dot(grad(u), grad(u))) * dx(degree=1)
    return Judged(Problem(F, u, [frame]))


def budworms(seed: int) -> Judged:
    """A population under saturating predation, from a few. Extinction is unstable."""
    u, v, x, wall = _plate()
    growth, capacity, founders = _drawn(seed, (60, 400), (8, 20), (1e-3, 0.3))
    u.interpolate(founders * fd.sin(np.pi * x[0]) * fd.sin(np.pi * x[1]))
    rate = growth * (u * (1 - u / capacity) - 1.5 * u**2 / (1 + u**2))
    problem = Problem(dot(grad(u), grad(v)) * dx - rate * v * LUMPED, u, wall)
    return Judged(
        problem, lambda: is_minimum(problem) and nodal(u).min() > -1e-8, mass=mass_of(u, 1)
    )


def hanging_rod(seed: int) -> Judged:
    """An upright rod that is far too heavy to stand, and leans a little. It falls that way."""
    angle, v = unknown(V := linear(mesh := fd.UnitIntervalMesh(100)))
    weight, lean = _drawn(seed, (15, 400), (1e-3, 0.1))
    (s,) = fd.SpatialCoordinate(mesh)
    F = (angle.dx(0) * v.dx(0) - weight * (1 - s) * fd.sin(angle + lean) * v) * dx(degree=3)
    problem = Problem(F, angle, [DirichletBC(V, 0, 1)])
    return Judged(
        problem,
        lambda: is_minimum(problem) and 0.5 < nodal(angle)[-1] < np.pi,
        mass=mass_of(angle, 1),
    )


def tubular_reactor(seed: int) -> Judged:
    """An exothermic reaction in a flow, from a cold feed. No concentration is negative."""
    z = fd.Function(Z := linear(fd.UnitIntervalMesh(150), 2))
    (c, T), (p, q) = fd.split(z), fd.TestFunctions(Z)
    damkohler, heat, peclet = _drawn(seed, (0.2, 1), (0.4, 0.8), (5, 40))
    rate = damkohler * c * exp(20 * (1 - 1 / T))
    F = (c.dx(0) * (p + p.dx(0) / peclet) + T.dx(0) * (q + q.dx(0) / peclet)) * dx
    F += (rate * (p - heat * q) + 2 * (T - 1) * q) * LUMPED + ((c - 1) * p + (T - 1) * q) * ds(1)
    z.assign(1)
    return Judged(Problem(F, z, []), lambda: nodal(z).min() > -1e-8 and nodal(z, 1).min() > 0.99)


def viscous_shock(seed: int) -> Judged:
    """Burgers's equation with a source, from rest. The solution falls from wall to wall."""
    u, v = unknown(V := linear(fd.UnitIntervalMesh(400)))
    viscosity, outflow, drag = _drawn(seed, (2e-3, 2e-2), (0.3, 1.5), (0.1, 1))
    F = (viscosity * u.dx(0) * v.dx(0) + (u * u.dx(0) + drag * u) * v) * dx
    problem = Problem(F, u, [DirichletBC(V, 1, 1), DirichletBC(V, -outflow, 2)])
    return Judged(
        problem, lambda: abs(nodal(u)).max() < max(float(outflow), 1) + 1e-3, mass=mass_of(u, 1)
    )


def stirred_box(seed: int) -> Judged:
    """A shear-thinning fluid with inertia, between two walls that move."""
    z = taylor_hood(rectangle(10, 10))
    reynolds, time, speed = _drawn(seed, (100, 500), (1, 10), (0.3, 1))
    strain, V = fd.sym(grad(fd.split(z)[0])), z.function_space().sub(0)
    viscosity = (0.3 + (1 + time**2 * inner(strain, strain)) ** -0.3) / reynolds
    walls = [DirichletBC(V, (1, 0), 4), DirichletBC(V, fd.as_vector([-speed, 0]), 3)]
    return Judged(
        Problem(flow(z, viscosity), z, [*walls, DirichletBC(V, 0, (1, 2))]), mass=mass_of(z, 1, 0)
    )


def curled_strip(seed: int) -> Judged:
    """A rubber strip that a force on its tip bends through a large angle."""
    u, v = unknown(V := fd.VectorFunctionSpace(rectangle(16, 2, 8), "CG", 2))
    across, lame = _drawn(seed, (5e-3, 5e-2), (1, 20))
    F = neo_hookean(u, lame) + across * (v[1] + v[0] / 2) * ds(2)
    problem = Problem(F, u, [DirichletBC(V, 0, 1)])
    return Judged(problem, lambda: is_minimum(problem) and nodal(u)[:, 1].min() < -2)


def glacier(seed: int) -> Judged:
    """A steady ice cap from bare ground, where its diffusion all but vanishes."""
    H, v, x, wall = _plate()
    snow, floor = _drawn(seed, (0.5, 10), (1e-4, 1e-2))
    balance = snow * (1 - ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / 0.08)
    flux = (H**5 * dot(grad(H), grad(H)) + floor) * dot(grad(H), grad(v))
    problem = Problem(flux * dx(degree=2) - balance * v * LUMPED, H, wall)
    return Judged(
        problem, lambda: nodal(H).max() > 0.1, from_below(fd.Function(H.function_space()))
    )


def thermistor(seed: int) -> Judged:
    """Joule's heat in a ceramic whose conductivity falls a thousandfold as it warms."""
    z = fd.Function(Z := linear(rectangle(14, 14), 2))
    (potential, T), (p, q) = fd.split(z), fd.TestFunctions(Z)
    voltage, sharpness = _drawn(seed, (4, 30), (3, 12))
    conductivity = 1e-3 + (1 - fd.tanh(sharpness * (T - 1))) / 2
    F = conductivity * (dot(grad(potential), grad(p)) - dot(grad(potential), grad(potential)) * q)
    F = (F + dot(grad(T), grad(q))) * dx(degree=2) + 5 * T * q * ds((1, 3))
    poles = [DirichletBC(Z.sub(0), 0, 1), DirichletBC(Z.sub(0), voltage, 2)]
    return Judged(Problem(F, z, poles), lambda: nodal(z, 1).min() > -1e-2, mass=mass_of(z, 0, 1))


def lipid_domains(seed: int) -> Judged:
    """A double well with a bias, from faint ripples about the hump between its wells."""
    u, v, x, _ = _plate()
    tension, bias, waves = _drawn(seed, (2e-3, 1e-2), (1e-3, 0.1), (3, 9))
    u.interpolate(0.05 * fd.cos(waves * x[0]) * fd.cos(waves * x[1] ** 2))
    problem = Problem(tension * dot(grad(u), grad(v)) * dx + (u**3 - u - bias) * v * LUMPED, u, [])
    return Judged(problem, lambda: is_minimum(problem), mass=mass_of(u, 1))
