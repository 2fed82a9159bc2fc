"""The user's mass, from a Mat or a Vec, and a vector that is the same on any number of ranks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..core.mass import Mass
from ..core.scale import row_sizes
from ..errors import SetupError
from .compat import capi
from .linear.sums import copy_as, is_stored
from .vectors import VecSpace


def mass_of(space: VecSpace, source: object, dirichlet: np.ndarray | None) -> Mass:
    """A Vec holds a diagonal. The rows and columns of ``dirichlet`` entries are left out."""
    if not isinstance(source, PETSc.Mat | PETSc.Vec):
        kinds = "a Mat, a Vec or a Firedrake form"
        raise SetupError(f"mass must be {kinds}, not this {type(source).__name__}")
    sizes = source.getSizes() if isinstance(source, PETSc.Mat) else [source.getSizes()]
    if space.any(any(each != space.template.getSizes() for each in sizes)):
        raise SetupError("mass is not laid out like the solution")
    is_free = np.ones(space.size)
    if dirichlet is not None:
        is_free[dirichlet] = 0
    if isinstance(source, PETSc.Vec):
        mass = Mass.of_diagonal(is_free * space.spread(source.array_r.real))
    else:
        mass = _of_matrix(space, source, is_free)
    if not 0 < space.largest(mass.rows) < np.inf:
        raise SetupError("mass is zero, or holds NaN or Inf")
    return mass


def _of_matrix(space: VecSpace, source: PETSc.Mat, is_free: np.ndarray) -> Mass:
    if not source.isAssembled():
        raise SetupError("mass is not assembled")
    copies: list[PETSc.Mat] = []
    is_nest = source.getType() == PETSc.Mat.Type.NEST
    if (is_stored(source) or (is_nest and _is_nest_of_stored(source))) and capi.succeeds(
        lambda: copies.append(copy_as(source))
    ):
        (mask := space.scratch("mass in")).setArray(is_free[:: space.reals_per_entry])
        (source := copies[0]).diagonalScale(mask, mask)
    given, image = space.scratch("mass in"), space.scratch("mass out")

    def product(multiply: Callable[..., None], vector: np.ndarray) -> np.ndarray:
        space.write(given, is_free * vector)
        multiply(given, image)
        return is_free * space.view(image)

    apply = partial(product, source.mult)
    rows = columns = row_sizes(space, apply)
    if capi.succeeds(lambda: source.multTranspose(given, image)):
        columns = row_sizes(space, partial(product, source.multTranspose))
    diagonal = np.zeros(space.size)
    if capi.succeeds(lambda: source.getDiagonal(image)):
        diagonal = is_free * space.spread(image.array_r.real)
    return Mass.of_matrix(space, source, apply, diagonal, rows, columns)


def _is_nest_of_stored(nest: PETSc.Mat) -> bool:
    blocks = (nest.getNestSubMatrix(i, j) for i, j in np.ndindex(nest.getNestSize()))
    return all(is_stored(block) for block in blocks if block)


def noise_by_number(space: VecSpace, dm: PETSc.DM) -> np.ndarray:
    """Between 0 and 1, by each entry's global number, which for a DMDA is its natural one."""
    is_grid = dm.getType() == PETSc.DM.Type.DA
    vec = dm.createNaturalVec() if is_grid else space.scratch("noise")
    vec.setArray(1e4 * np.sin(np.arange(*vec.getOwnershipRange()) + 1.0) % 1)
    if is_grid:
        dm.naturalToGlobal(vec, vec := space.scratch("noise"))
    return space.spread(vec.array_r.real)
