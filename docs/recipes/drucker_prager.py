"""The problem of G-ADOPT's Drucker–Prager demo, at the hardest setting of Spiegelman et al. (2016).

A stiff plastic layer lies on a soft one, with a notch between them, and is squeezed from the sides.
The mesh is that of G-ADOPT's tests. Pass `fine` for the demo's, or `newton` for G-ADOPT's solver.
"""

import math
import sys
import time

import gadopt as ga

# The layers' depth, the speed of squeezing and a viscosity are the units.
DEPTH, SPEED, VISCOSITY = 30e3, 12.5e-3 / (365 * 86400), 1e22
STRESS = VISCOSITY * SPEED / DEPTH
SOFT, FRICTION = 1e21 / VISCOSITY, math.radians(30)

is_fine = "fine" in sys.argv
mesh = ga.RectangleMesh(*((128, 64) if is_fine else (64, 16)), 4, 1, quadrilateral=True)
mesh.cartesian = True
z = ga.Function(ga.VectorFunctionSpace(mesh, "CG", 2) * ga.FunctionSpace(mesh, "CG", 1))
(u, p), (x, y) = ga.split(z), ga.SpatialCoordinate(mesh)

# The notch is 1/6 wide and 1/12 high. Its top corners and its feet are arcs of this radius.
radius, beyond = 0.02, abs(x - 2) - 1 / 12
arc = radius - ga.sqrt(radius**2 - ga.max_value(radius - abs(beyond), 0) ** 2)
interface = 1 / 4 + ga.conditional(beyond < 0, 1 / 12 - arc, arc)

pressure = p + 2700 * 9.81 * DEPTH * (1 - y) / STRESS
strength = 1e8 / STRESS * math.cos(FRICTION) + math.sin(FRICTION) * pressure
strain = ga.sym(ga.grad(u))
plastic = strength / ga.sqrt(2 * ga.inner(strain, strain))
yields, stiff = ga.Constant(0), ga.Constant(100 if is_fine else 500)
upper = ga.conditional(yields > 0, ga.max_value(stiff * plastic / (stiff + plastic), SOFT), stiff)
model = ga.BoussinesqApproximation(0, mu=ga.conditional(y > interface, upper, SOFT))
walls = {1: {"ux": 1}, 2: {"ux": -1}, 3: {"uy": 0}}

direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# As in the demo, the start is the flow without yielding: at rest the viscosity is undefined.
ga.StokesSolver(z, model, bcs=walls, solver_parameters=direct | {"snes_type": "ksponly"}).solve()
yields.assign(1)

ours = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
ours |= {"snes_aa_operator": "auto", "snes_aa_monitor": None}
if is_fine:
    ours["snes_aa_ladder"] = "backtracking"
parameters = "direct" if "newton" in sys.argv else direct | ours
solver = ga.StokesSolver(z, model, bcs=walls, solver_parameters=parameters)
problem = solver.problem


def residual():
    return ga.assemble(problem.F, bcs=problem.bcs).dat.norm


first, started = residual(), time.perf_counter()
# The fine mesh needs the viscosity raised in steps.
for viscosity in (100, 150, 200, 300, 400, 500) if is_fine else (500,):
    stiff.assign(viscosity)
    solver.solve()
    print(f"{solver.solver.snes.its} iterations, {time.perf_counter() - started:.0f} s")
assert residual() < 1e-7 * first
