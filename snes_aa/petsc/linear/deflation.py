"""Taking out of w the null vector of a singular matrix that MUMPS has factored all the same.

That is how a script with an enclosed flow and no nullspace gets by. Each solve then adds rounding
over rounding times the null vector. It does Newton no harm, but would swamp Anderson's fit and
every test of ‖w‖.
"""

import numpy as np

from ...core.scale import Apply
from ...core.space import Space
from .system import LinearSystem

# MUMPS scales the matrix, so a pivot below this share of the greatest is rounding, in any units.
# On enclosed flows it is 1e-17 to 4e-15, and with a penalty of 1e-12 on the pressure it is 3e-12.
NULL_PIVOT = 1e-13
# The entries of its RINFOG for the least pivot that it has used, and for the greatest.
PIVOTS = (20, 21)
# Both are by judgement. A null vector's image is below the first share of a like vector's. Without
# its part along that vector, w may leave the second share of F.
NULL, LEFT = 1e-6, 0.1


def deflate(space: Space, apply: Apply, null: np.ndarray, w: np.ndarray, F: np.ndarray) -> None:
    """It leaves w as it is if the load is inconsistent, which a short w would hide."""
    rest = w - space.sum(np.array([space.dot(null, w)])) * null
    left, whole = space.norms(apply(rest) + F, F)
    if left <= LEFT * whole:
        w[:] = rest


def undeclared_null_vectors(
    system: LinearSystem, apply: Apply, fixed: np.ndarray | None
) -> list[np.ndarray]:
    """At most one, of the factors that have just been used, by a step of inverse iteration."""
    space, pc = system.space, system.ksp.getPC()
    is_left_to_mumps = system.is_factored and pc.getFactorSolverType() == "mumps"
    if not is_left_to_mumps or system.matrices[0].getNullSpace():
        return []
    least, greatest = map(pc.getFactorMatrix().getMumpsRinfog, PIVOTS)
    if not space.any(least < NULL_PIVOT * greatest):
        return []
    random = space.random(1)[0]
    space.write(rhs := space.scratch("rhs"), random)
    pc.apply(rhs, solution := space.scratch("solution"))
    null = space.view(solution) / (solution.norm() or 1.0)
    if fixed is not None:
        # The least change of a Dirichlet value would make the load inconsistent.
        null[fixed] = 0
    image, usual = space.norms(apply(null), apply(null * random))
    return [null] if image < NULL * usual else []
