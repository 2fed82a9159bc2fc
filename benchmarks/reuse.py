"""What -snes_aa_reuse saves in time stepping: python -m benchmarks.reuse"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from .maps import fields
from .maps.common import Map
from .maps.solvers import PLUGIN, make_snes
from .markdown import table

STEPS, REUSE = 40, (0, 1, 3, 10)
# From the step's number and the last solution to the map of that step.
Stepper = Callable[[int, np.ndarray], Map]


def heat() -> tuple[Stepper, int]:
    """Backward Euler for u_t = div((1 + u²)∇u) + f, with a source that moves to and fro."""
    grid = fields.Grid()
    mass = sp.eye(grid.size) / 0.01

    def stepper(step: int, last: np.ndarray) -> Map:
        load = mass @ last + 600 * np.exp(-20 * (grid.x - 0.5 - 0.3 * np.sin(step / 10)) ** 2)
        return lambda u: grid.solve(mass + grid.diffusion(1 + (grid.to_edges @ u) ** 2), load)

    return stepper, grid.size


def tube() -> tuple[Stepper, int]:
    """The partitioned coupling of the maps, under a load that changes with time."""
    return lambda step, _: fields.flexible_tube(50, step / 20)[0], 100


def evaluations(stepper: Stepper, size: int, reuse: int) -> int:
    x, total = PETSc.Vec().createSeq(size), 0
    maps: list[Map] = []
    options = PLUGIN | {"snes_aa_reuse": reuse, "snes_error_if_not_converged": True}
    snes = make_snes(lambda _, x, f: f.setArray(x.array_r - maps[-1](x.array_r)), x, options)
    for step in range(STEPS):
        maps.append(stepper(step, x.array_r.copy()))
        snes.solve(None, x)
        total += snes.getPythonContext().evaluations
    return total


def main() -> None:
    rows = [
        [problem.__name__, *(str(evaluations(*problem(), reuse)) for reuse in REUSE)]
        for problem in (heat, tube)
    ]
    print(table([f"evaluations in {STEPS} steps", *(f"reuse {n}" for n in REUSE)], rows))


if __name__ == "__main__":
    main()
