"""LAPACK on small matrices, called directly: SciPy's checks would cost more than the work."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

# That of LAPACK's own ILAENV for QR.
BLOCK_SIZE = 32


@cache
def _lapack(name: str, dtype: np.dtype) -> Callable[..., Any]:
    return get_lapack_funcs(name, dtype=dtype)


@cache
def epsilon(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps)


@lru_cache(64)
def _below_diagonal(size: int) -> np.ndarray:
    return np.asfortranarray(np.tri(size, k=-1, dtype=bool))


def _upper(packed: np.ndarray) -> np.ndarray:
    square = packed[: packed.shape[1]].copy("F")
    square[_below_diagonal(len(square))] = 0
    return square


def _householder(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _lapack("geqrf", matrix.dtype)(matrix, BLOCK_SIZE * matrix.shape[1])[:2]


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The square R factor of a matrix that is no wider than it is tall."""
    return _upper(_householder(matrix)[0])


def qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The thin QR factors of a matrix that is no wider than it is tall."""
    packed, reflectors = _householder(matrix)
    expand = _lapack("orgqr", matrix.dtype)
    return expand(packed, reflectors, BLOCK_SIZE * len(reflectors))[0], _upper(packed)


def back_substitute(upper: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return _lapack("trtrs", upper.dtype)(upper, vector)[0]


def forward_substitute(upper: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve with the adjoint of ``upper``."""
    return _lapack("trtrs", upper.dtype)(upper, vector, 0, 2)[0]


def cholesky(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """The upper factor, and whether there is one."""
    if not matrix.size:
        return matrix, True
    factor, failure = _lapack("potrf", matrix.dtype)(matrix)
    return factor, not failure


def cholesky_solve(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return _lapack("potrs", factor.dtype)(factor, vector)[0]


def condition(upper: np.ndarray) -> float:
    """The 1-norm condition number of a triangular matrix."""
    inverse, failure = _lapack("trtri", upper.dtype)(upper)
    norm = _lapack("lange", upper.dtype)
    return np.inf if failure else norm("1", upper) * norm("1", inverse)


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a Hermitian matrix, in ascending order, and its eigenvectors."""
    return _lapack("heevd" if matrix.dtype.kind == "c" else "syevd", matrix.dtype)(matrix)[:2]


def left_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors, and the singular values in descending order."""
    return _lapack("gesdd", matrix.dtype)(matrix)[:2]


def solve_semidefinite(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve normal equations, with a ridge of a little more than their rounding."""
    scales = 1 / np.sqrt(np.where(matrix.diagonal().real > 0, matrix.diagonal().real, np.inf))
    factor = cholesky_with_ridge(matrix * scales * scales[:, None], 1e3 * epsilon(scales.dtype))
    return scales * cholesky_solve(factor, scales * vector)


def cholesky_with_ridge(matrix: np.ndarray, ridge: float) -> np.ndarray:
    """The upper factor, once the diagonal has grown by this share, or by more if rounding asks."""
    diagonal = np.where(matrix.diagonal().real > 0, matrix.diagonal().real, 1.0)
    while ridge < 1:
        factor, is_definite = cholesky(matrix + np.diag(ridge * diagonal))
        if is_definite:
            return factor
        ridge *= 100
    return np.diag(np.sqrt(diagonal)).astype(matrix.dtype)
