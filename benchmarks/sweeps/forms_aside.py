"""Sequences in Firedrake that no rule was fitted to."""

import firedrake as fd
import numpy as np
from firedrake import ds, dx, grad, inner

from ..forms.problem import rectangle
from .forms import elastic, linear, sweep_of
from .sequence import Couple, sequence, times


@sequence(1e-7)
def staggered_fracture(couple: Couple) -> np.ndarray:
    """A phase-field crack grows from a notch in a plate that is wedged open, and then eased."""
    mesh, opening = rectangle(24, 12, 2), fd.Constant(0)
    V, Q = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    (x, y), cells = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "DG", 0)
    u, damage, lagged, history = fd.Function(V), fd.Function(Q), fd.Function(Q), fd.Function(cells)
    history.interpolate(fd.conditional(fd.And(x < 0.4, abs(y - 0.5) < 0.09), 300, 0))
    F = ((1 - lagged) ** 2 + 1e-3) * elastic(u, fd.TestFunction(V), 1) * dx
    grips = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V, fd.as_vector((0, opening * (2 - x))), 4)]
    energy, q = fd.max_value(history, elastic(u, u, 1) / 2), fd.TestFunction(Q)
    G = ((damage / 0.12 - 2 * (1 - damage) * energy) * q + 0.12 * inner(grad(damage), grad(q))) * dx
    sweep = sweep_of(lagged, damage, linear(F, u, grips, False), linear(G, damage, None, False))
    values = np.zeros(Q.dim())
    for time in times(30, 1 / 24):
        opening.assign(0.8 * min(time, 2 - time))
        values = couple(sweep, values, time)
        history.interpolate(energy)
    return values


@sequence(1e-7)
def membrane_on_water(couple: Couple) -> np.ndarray:
    """Partitioned fluid and structure: a light membrane, which stiffens, over a potential flow."""
    V = fd.FunctionSpace(mesh := rectangle(30, 8, 3), "CG", 1)
    x, v, step, clock = fd.SpatialCoordinate(mesh)[0], fd.TestFunction(V), 0.05, fd.Constant(0)
    lagged, height, old, older, pressure = (fd.Function(V) for _ in range(5))
    F = inner(grad(pressure), grad(v)) * dx + (lagged - 2 * old + older) / step**2 * v * ds(4)
    fluid = linear(F, pressure, fd.DirichletBC(V, 0, (1, 2)))
    gust = 6 * fd.sin(4 * clock) * fd.exp(-8 * (x - 1 - clock / 2) ** 2)
    G = (0.05 * (height - 2 * old + older) / step**2 - pressure - gust) * v * ds(4, degree=3)
    G += (1 + 10 * lagged.dx(0) ** 2) * height.dx(0) * v.dx(0) * ds(4)
    # Only its values on the surface have a meaning.
    G += 1e-12 * height * v * dx
    structure = linear(G, height, fd.DirichletBC(V, 0, (1, 2)), False)
    nodes = fd.DirichletBC(V, 0, 4).nodes
    sweep, values = sweep_of(lagged, height, fluid, structure, nodes=nodes), np.zeros(len(nodes))
    for time in times(30, step):
        clock.assign(time)
        values = couple(sweep, values, time)
        older.assign(old)
        old.assign(height)
    return values
