"""Nonlinear heat conduction with Irksome's RadauIIA(2), into its steady state."""

import time

import firedrake as fd
from firedrake import dx, grad, inner
from irksome import Dt, RadauIIA, TimeStepper

OURS = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
OURS["snes_aa_operator"] = "auto"


def march(parameters):
    V = fd.FunctionSpace(fd.UnitSquareMesh(64, 64), "CG", 1)
    u, v, t, dt = fd.Function(V), fd.TestFunction(V), fd.Constant(0), fd.Constant(0.002)
    F = (Dt(u) * v + (1 + u**2) * inner(grad(u), grad(v)) - 500 * v) * dx
    wall = fd.DirichletBC(V, 0, "on_boundary")
    # The unknowns are rates, which vanish at the steady state, so any solver needs an atol.
    parameters = parameters | {"snes_atol": 1e-10}
    stepper = TimeStepper(F, RadauIIA(2), t, dt, u, bcs=wall, solver_parameters=parameters)
    for step in range(40):
        # The first step compiles the kernels.
        if step == 1:
            started = time.perf_counter()
        stepper.advance()
        t.assign(t + dt)
    return u.dat.data_ro.max(), time.perf_counter() - started


(ours, our_time), (newton, newtons_time) = march(OURS), march({})
print(f"{our_time:.1f} s, and {newtons_time:.1f} s with newtonls")
assert abs(ours - newton) < 1e-7 * newton
