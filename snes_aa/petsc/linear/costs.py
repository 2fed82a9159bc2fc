"""What a rebuild and a linear solve cost, in evaluations of F. It goes by counts, never by a clock.

A table serves where the KSP's own iterations tell the work. A preconditioner with solvers inside it
hides theirs, and PETSc's count of flops then shows it. That count misses external packages, so it
only ever adds to the table's.
"""

import math
from dataclasses import dataclass

from petsc4py import PETSc

from ...core.costs import ASSEMBLY, DIRECT_STEP, coarsely, of_factorisation
from ..compat import capi
from .system import LinearSystem, Solved

# These take less to set up than to apply a few times.
CHEAP = ("none", "jacobi", "pbjacobi", "vpbjacobi", "sor", "ilu", "icc", "bjacobi", "asm")
# The rest were fitted on the sequences.
# By preconditioner, a Krylov iteration and a set-up.
COSTS = dict.fromkeys(CHEAP, (0.15, 1.0)) | dict.fromkeys(("gamg", "hypre", "ml"), (0.4, 3.2))
COSTS["mg"] = (3.0, 8.0)
# Any other has inner solves.
NESTED_COSTS = (2.5, 20.0)
# An evaluation of F takes as long as so many products with the matrix.
PRODUCTS = 16
# The cost of an exact solver whose factors cannot be counted.
UNKNOWN = 10.0


@dataclass(slots=True)
class Costs:
    """Those of one operator, as far as they have been seen.

    Attributes
    ----------
    last_solve
        With a direct solver, it is what the solve costs beyond a back-solve, in steps.
    """

    last_solve: float = 0.0
    _factorisation: float = math.nan
    _flops_of_f: float = math.nan

    def of_rebuild(self, system: LinearSystem) -> float:
        return ASSEMBLY / DIRECT_STEP + self.of_set_up(system) if system.is_direct else ASSEMBLY

    def of_iteration(self, system: LinearSystem) -> float:
        return COSTS.get(system.pc_type, NESTED_COSTS)[0]

    def of_set_up(self, system: LinearSystem) -> float:
        if system.is_factored and not math.isnan(self._factorisation):
            return self._factorisation
        if system.is_factored:
            return UNKNOWN
        return COSTS.get(system.pc_type, NESTED_COSTS)[1] / (DIRECT_STEP if system.is_direct else 1)

    def of_solve(self, system: LinearSystem, solved: Solved) -> float:
        """Take note of one."""
        if system.is_factored and math.isnan(self._factorisation) and not solved.failure:
            self._factorisation = self._by_fill(system)
        work = 0.0 if system.is_direct else self.of_iteration(system) * (solved.iterations + 1)
        if not (system.is_factored or system.pc_type in CHEAP):
            counted = coarsely(system.space.total(solved.flops) / self._flops_of_function(system))
            work = counted / DIRECT_STEP if system.is_direct else max(work, counted)
        self.last_solve = work
        return work

    def _by_fill(self, system: LinearSystem) -> float:
        fills, pc = list[float](), system.ksp.getPC()
        capi.succeeds(lambda: fills.append(pc.getFactorMatrix().getInfo()["nz_used"]))
        fill = system.space.comm.bcast(sum(fills) / pc.getOperators()[0].getSize()[0])
        return of_factorisation(fill) if fill else UNKNOWN

    def _flops_of_function(self, system: LinearSystem) -> float:
        """A product without a matrix is as costly as F itself."""
        if math.isnan(self._flops_of_f):
            space, before = system.space, PETSc.Log.getFlops()
            matrix = (system.stored or system.matrices)[0]
            if matrix.getType() != PETSc.Mat.Type.MFFD:
                matrix.mult(space.scratch("solution"), space.scratch("diagonal"))
            flops = space.total(PETSc.Log.getFlops() - before) * (PRODUCTS if system.stored else 1)
            self._flops_of_f = flops or math.inf
        return self._flops_of_f
