"""DOLFINx: lagged Newton steps in a sequence of solves, and the derived Picard operator."""

import time

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

import snes_aa

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
DIRECT |= {"snes_error_if_not_converged": True}
OURS = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}

square = mesh.create_unit_square(MPI.COMM_WORLD, 200, 200)
V = fem.functionspace(square, ("Lagrange", 1))
u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(square, 0.0)
F = ((1 + u**2) * ufl.inner(ufl.grad(u), ufl.grad(v)) - load * v) * ufl.dx
edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
wall = fem.dirichletbc(0.0, edge, V)


def load_up(name, options, J=None):
    u.x.array[:] = 0
    problem = NonlinearProblem(
        F, u, bcs=[wall], J=J, petsc_options_prefix=f"{name}_", petsc_options=DIRECT | options
    )
    started = time.perf_counter()
    for load.value in np.linspace(5, 50, 10):
        problem.solve()
    print(f"{name}: {time.perf_counter() - started:.1f} s")
    # Kirchhoff's transform gives the exact maximum.
    top = square.comm.allreduce(u.x.array.max(), MPI.MAX)
    assert abs(top + top**3 / 3 - 50 / 8) < 1e-2


load_up("newtonls", {"snes_linesearch_type": "none"})
load_up("auto", OURS | {"snes_aa_operator": "auto"})
load_up("picard", OURS | {"snes_aa_lag": "auto"}, J=snes_aa.picard(F, u))
