"""A user's matrices, checked and made to act on long vectors."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator

from ...arrays.matrices import Matrix, on_pairs
from ...errors import SetupError
from . import foreign
from .layout import Layout
from .structure import is_container


def on_long_vectors(layout: Layout, given: Any, name: str) -> Matrix:
    """A copy, unless it is a LinearOperator. A dense one may have the shape of x twice."""
    size, dtype = layout.space.size // layout.reals_per_entry, layout.space.dtype
    if sparse.issparse(given):
        matrix = sparse.csc_matrix(given, copy=True)
    elif isinstance(given, LinearOperator):
        matrix = given
    else:
        matrix = _dense(given, name)
        if matrix.size == size * size and (size == 1 or matrix.shape == 2 * layout.parts[0].shape):
            matrix = matrix.reshape(size, size)
    is_complex = matrix.dtype.kind == "c"
    if layout.reals_per_entry == 2 and matrix.shape == (size, size):
        matrix = on_pairs(matrix)
    elif matrix.shape != (layout.space.size,) * 2:
        raise SetupError(f"{name} has the shape {matrix.shape}, but x has {size} entries")
    elif is_complex and dtype.kind != "c":
        raise SetupError(f"{name} is complex, but x is real")
    return matrix if isinstance(matrix, LinearOperator) else matrix.astype(dtype, copy=False)


def pattern(layout: Layout, given: Any) -> Matrix:
    if isinstance(given, LinearOperator):
        raise SetupError("sparsity must be an array or a sparse matrix, not this LinearOperator")
    ones = (given != 0).astype(float) if sparse.issparse(given) else 1.0 * (np.asarray(given) != 0)
    return on_long_vectors(
        layout, ones * (1 + 1j) if layout.reals_per_entry == 2 else ones, "sparsity"
    )


def mass(layout: Layout, given: Any) -> Matrix:
    """A long vector, if it is diagonal."""
    size = layout.space.size // layout.reals_per_entry
    if isinstance(given, LinearOperator):
        raise SetupError("mass must be an array or a sparse matrix, not this LinearOperator")
    is_whole = not is_container(given) and np.shape(given) == (size, size)
    if sparse.issparse(given) or is_whole:
        return on_long_vectors(layout, given, "mass")
    return layout.spread(layout.entries(given, "mass", 0.0))


def _dense(given: Any, name: str) -> np.ndarray:
    try:
        kind = foreign.kind_of(given)
        matrix = np.array(kind.as_numpy(given, name) if kind else given)
    except SetupError:
        raise
    except (TypeError, ValueError):
        matrix = np.array(None)
    if matrix.dtype.kind not in "iufc":
        kinds = "an array, a sparse matrix or a LinearOperator"
        raise SetupError(f"{name} must be {kinds}, not this {type(given).__name__}")
    return matrix
