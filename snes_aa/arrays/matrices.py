"""The three kinds of matrix, and how each is shifted, cut to the free entries and solved with."""

import math
from collections.abc import Callable
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lgmres, splu

from ..core.mass import Multiple, Shift

# An array, a sparse matrix or a LinearOperator.
Matrix = Any
# PETSc's tolerance for a Krylov solver, and the most cycles of about thirty iterations.
RTOL, MOST_CYCLES = 1e-5, 50
# An unfinished solve still gives a direction if it leaves less than this share. By judgement.
USEFUL = 0.5
# SciPy has renamed this keyword.
_RTOL = "rtol" if "rtol" in signature(lgmres).parameters else "tol"


class Solved(NamedTuple):
    """``x`` is None after a failure."""

    x: np.ndarray | None
    iterations: int = 0


class Solver(NamedTuple):
    """``solve`` takes a right-hand side and a tolerance. ``fill`` is the entries in each row of the
    factors."""

    solve: Callable[[np.ndarray, float], Solved]
    fill: float = 0.0


def is_stored(matrix: Matrix) -> bool:
    return not isinstance(matrix, LinearOperator)


def is_finite(matrix: Matrix) -> bool:
    values = matrix.data if sparse.issparse(matrix) else matrix
    return not is_stored(matrix) or bool(np.isfinite(values).all())


def on_pairs(matrix: Matrix) -> Matrix:
    """A complex matrix, as it acts on the real and imaginary parts of each entry."""
    if not is_stored(matrix):

        def times(vector: np.ndarray) -> np.ndarray:
            return np.asarray(matrix @ np.ravel(vector).view(complex), complex).view(float)

        return LinearOperator([2 * n for n in matrix.shape], times, dtype=float)
    kron = sparse.kron if sparse.issparse(matrix) else np.kron
    whole = kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0, -1], [1, 0]]))
    return sparse.csc_matrix(whole) if sparse.issparse(whole) else whole


def shifted(matrix: Matrix, shift: Shift) -> Matrix:
    term = shift.factor * shift.matrix if isinstance(shift, Multiple) else sparse.diags(shift)
    if not is_stored(matrix):
        return matrix + aslinearoperator(term)
    if sparse.issparse(matrix):
        return (matrix + sparse.csc_matrix(term)).tocsc()
    return matrix + (term.toarray() if sparse.issparse(term) else term)


def solver_for(matrix: Matrix, held: np.ndarray | None) -> Solver:
    """The rows and columns that are ``held`` become those of the identity."""
    if held is not None and held.any():
        mask = sparse.diags(1.0 * ~held)
        mask = mask if is_stored(matrix) else aslinearoperator(mask)
        matrix = shifted(mask @ matrix @ mask, 1.0 * held)
    if not is_stored(matrix):
        return Solver(lambda rhs, rtol: _by_krylov(matrix, rhs, rtol or RTOL))
    if sparse.issparse(matrix):
        try:
            factors = splu(matrix.tocsc())
        except RuntimeError:
            return Solver(lambda *_: Solved(None))
        return Solver(lambda rhs, _: Solved(factors.solve(rhs)), factors.nnz / matrix.shape[0])
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, pivots, is_singular = factorise(matrix)
    return Solver(
        lambda rhs, _: Solved(None if is_singular else substitute(lu, pivots, rhs)[0]), len(matrix)
    )


def _by_krylov(matrix: LinearOperator, rhs: np.ndarray, rtol: float) -> Solved:
    products, length = 0, float(np.linalg.norm(rhs))
    if not 0 < length < math.inf:
        return Solved(None if length else rhs)

    def times(vector: np.ndarray) -> np.ndarray:
        nonlocal products
        products += 1
        if not np.isfinite(image := matrix @ vector).all():
            raise FloatingPointError
        return image

    counted = LinearOperator(matrix.shape, times, dtype=rhs.dtype)
    try:
        x, is_unfinished = lgmres(
            counted, rhs / length, atol=0.0, maxiter=MOST_CYCLES, **{_RTOL: rtol}
        )
        is_useless = is_unfinished and not np.linalg.norm(times(x) - rhs / length) < USEFUL
    except FloatingPointError:
        return Solved(None, products)
    return Solved(None if is_useless else length * x, products)
