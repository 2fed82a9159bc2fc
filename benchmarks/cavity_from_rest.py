"""Why Anderson misses the cavity's solution from rest. On one rank, given a known solution:

    python -m benchmarks.cavity_from_rest modes DIR
    python -m benchmarks.cavity_from_rest distance DIR [PETSc options]

DIR is the output of a converged ``python -m firedrake_models cavity``.
"""

import json
import shlex
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse.linalg import LinearOperator, eigs

from firedrake_models import cavity, oseen
from firedrake_models.commands.solutions import load_solution

EIGENVALUES, KRYLOV_VECTORS, TOLERANCE = 60, 180, 1e-2


def modes(z: fd.Function, re: float) -> None:
    """The largest eigenvalues of the derivative of Picard's map at z."""
    Z, viscosity = z.function_space(), fd.Constant(1 / re)
    given, image = fd.Function(Z), fd.Function(Z)
    v, _ = fd.TestFunctions(Z)
    lagged = fd.inner(fd.dot(fd.grad(fd.split(z)[0]), fd.split(given)[0]), v) * fd.dx
    walls = [fd.DirichletBC(Z.sub(0), 0, "on_boundary")]
    operator = cavity.problem(z, viscosity, walls).J
    solver = fd.LinearVariationalSolver(
        fd.LinearVariationalProblem(operator, -lagged, image, walls, constant_jacobian=True),
        solver_parameters=oseen.LINEAR_SOLVER,
        appctx={"mu": -(fd.Constant(oseen.GRAD_DIV) + viscosity)},
    )

    def apply(velocity: np.ndarray) -> np.ndarray:
        given.dat[0].data_wo[:] = velocity.reshape(-1, 3)
        image.zero()
        solver.solve()
        return image.dat[0].data_ro.ravel().copy()

    size = Z.sub(0).dim()
    values = eigs(
        LinearOperator((size, size), apply, dtype=float),
        k=EIGENVALUES,
        ncv=KRYLOV_VECTORS,
        tol=TOLERANCE,
        v0=np.random.default_rng(0).standard_normal(size),
        return_eigenvectors=False,
    )
    sizes = abs(values)
    print(
        f"the {len(values)} largest eigenvalues have sizes {sizes.max():.3g} to {sizes.min():.3g}"
    )
    print(f"{(sizes > 1).sum()} are outside the unit circle")
    print(f"{(values.real > 1).sum()} have a real part above 1, which no damping can mend")
    print(f"the nearest to 1 is {values[abs(values - 1).argmin()]:.3g}")


def distance(known: fd.Function, re: float) -> None:
    """Solve from rest, and print how far each iterate is from the known solution."""
    z = cavity.scott_vogelius(known.function_space().mesh().unique())

    def report(_: object, iteration: int, norm: float) -> None:
        error = fd.norm(fd.grad(z.subfunctions[0] - known.subfunctions[0]))
        print(f"{iteration:4d}  ‖∇w‖ {norm:.3e}  ‖∇(u − u*)‖ {error:.3e}", flush=True)

    cavity.navier_stokes(z, re, cavity.lid_and_walls(z.function_space().sub(0)), monitor=report)


def main(arguments: list[str]) -> None:
    studies = {"modes": modes, "distance": distance}
    if len(arguments) < 2 or arguments[0] not in studies:
        sys.exit(__doc__)
    folder = Path(arguments[1])
    # This package starts PETSc without the command line.
    PETSc.Options().insertString(shlex.join(arguments[2:]))
    summary = json.loads((folder / "summary.json").read_text())
    known = load_solution(folder / "solution.h5", "cavity", summary["n"])
    studies[arguments[0]](known, summary["re"])


if __name__ == "__main__":
    main(sys.argv[1:])
