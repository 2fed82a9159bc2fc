"""Sequences in Firedrake, on which the rules of reuse auto were fitted."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, ds, dx, grad, inner, sym

from ..forms.problem import LU, flow, lid, rectangle, taylor_hood
from ..maps.common import Map
from .sequence import Couple, sequence, times


def linear(
    F: fd.Form, u: fd.Function, bcs: Any = None, is_fixed: bool = True
) -> Callable[[], None]:
    """The solve of a residual that is linear in u, whose matrix ``is_fixed`` or changes."""
    F = fd.replace(F, {u: fd.TrialFunction(u.function_space())})
    problem = fd.LinearVariationalProblem(fd.lhs(F), fd.rhs(F), u, bcs, constant_jacobian=is_fixed)
    return fd.LinearVariationalSolver(problem, solver_parameters=LU).solve


def sweep_of(
    lagged: fd.Function, new: fd.Function, *solves: Callable[[], object], nodes: Any = ...
) -> Map:
    """From the values of ``lagged`` at these nodes, through the solves, to those of ``new``."""

    def sweep(values: np.ndarray) -> np.ndarray:
        lagged.dat.data[nodes] = values.reshape(lagged.dat.data_ro[nodes].shape)
        for solve in solves:
            solve()
        return new.dat.data_ro[nodes].flatten()

    return sweep


def elastic(u: fd.Function, v: fd.Argument, lame: float) -> Any:
    return 2 * inner(sym(grad(u)), grad(v)) + lame * div(u) * div(v)


@sequence()
def conjugate_heat(couple: Couple) -> np.ndarray:
    """A coolant gets the wall's temperature, and hands its flux to the heated solid.

    Both have the same mesh, mirrored in the wall. The coolant conducts better, so sweeps expand.
    """
    V = fd.FunctionSpace(mesh := rectangle(32, 8, 4), "CG", 1)
    (x, y), v = fd.SpatialCoordinate(mesh), fd.TestFunction(V)
    wall, coolant, solid, old_coolant, old_solid = (fd.Function(V) for _ in range(5))
    speed, power, step = fd.Constant(0), fd.Constant(0), 0.05
    F = ((coolant - old_coolant) / step + speed * y * (2 - y) * coolant.dx(0)) * v * dx
    F += 2 * inner(grad(coolant), grad(v)) * dx
    cool = linear(F, coolant, [fd.DirichletBC(V, wall, 3), fd.DirichletBC(V, 0, 1)], False)
    flux, nodes = fd.Function(V), fd.DirichletBC(V, 0, 3).nodes
    lengths = fd.assemble(v * ds(3)).dat.data_ro[nodes]

    def hand_over() -> None:
        flux.dat.data[nodes] = fd.assemble(F).dat.data_ro[nodes] / lengths

    G = ((solid - old_solid) / step - power * fd.exp(-((x - 2) ** 2))) * v * dx(degree=2)
    G += 0.5 * inner(grad(solid), grad(v)) * dx + flux * v * ds(3, scheme="KMV", degree=1)
    sweep = sweep_of(wall, solid, cool, hand_over, linear(G, solid), nodes=nodes)
    values = np.zeros(len(nodes))
    for time in times(30, step):
        speed.assign(20 + 10 * np.sin(3 * time))
        power.assign(10 if time < 0.9 else 4)
        values = couple(sweep, values, time)
        old_coolant.assign(coolant)
        old_solid.assign(solid)
    return values


@sequence()
def fixed_stress(couple: Couple) -> np.ndarray:
    """Biot's consolidation under a footing that rocks: the flow, and then the skeleton."""
    mesh, step, load = rectangle(12, 12), 0.01, fd.Constant(0)
    V, Q = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
    (u, old_u), (p, lagged, old_p) = (fd.Function(V), fd.Function(V)), map(fd.Function, [Q] * 3)
    v, q, x = fd.TestFunction(V), fd.TestFunction(Q), fd.SpatialCoordinate(mesh)[0]
    F = (elastic(u, v, 0.5) - lagged * div(v)) * dx + load * fd.exp(-20 * x**2) * v[1] * ds(4)
    held = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V.sub(0), 0, 1)]
    G = (0.01 * (p - old_p) + (p - lagged) / 1.5 + div(u - old_u)) * q * dx
    G += step * fd.exp(3 * x - 4) * inner(grad(p), grad(q)) * dx
    sweep = sweep_of(lagged, p, linear(F, u, held), linear(G, p, fd.DirichletBC(Q, 0, 2)))
    values = np.zeros(Q.dim())
    for time in times(30, step):
        load.assign(1 + 0.5 * np.sin(25 * time))
        values = couple(sweep, values, time)
        old_u.assign(u)
        old_p.assign(p)
    return values


@sequence(1e-7)
def shear_thinning(couple: Couple) -> np.ndarray:
    """A Carreau fluid under a lid that goes to and fro, with the viscosity lagged."""
    z, speed, step = taylor_hood(rectangle(6, 6)), fd.Constant((0, 0)), 0.05
    new, u, v = z.subfunctions[0], fd.split(z)[0], fd.TestFunctions(z.function_space())[0]
    lagged, old = (fd.Function(new.function_space().collapse()) for _ in range(2))
    rate = inner(sym(grad(lagged)), sym(grad(lagged)))
    F = flow(z, 0.01 + (1 + 50 * rate) ** -0.35, inertia=0)
    F += inner((u - old) / step + grad(u) * lagged, v) * dx
    sweep = sweep_of(lagged, new, linear(F, z, lid(z, speed), False))
    values = np.zeros(lagged.dat.data_ro.size)
    for time in times(30, step):
        speed.assign((np.sin(5 * time), 0))
        values = couple(sweep, values, time)
        old.dat.data[:] = new.dat.data_ro
    return values
