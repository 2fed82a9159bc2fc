"""LAPACK on small matrices, called directly: SciPy's checks would cost more than the work."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

BLOCK_SIZE = 32


@cache
def _lapack(name: str, dtype: np.dtype) -> Callable[..., Any]:
    return get_lapack_funcs(name, dtype=dtype)


@cache
def _upper_mask(size: int) -> np.ndarray:
    return np.triu(np.ones((size, size), bool))


def _upper(packed: np.ndarray) -> np.ndarray:
    size = packed.shape[1]
    return packed[:size] * _upper_mask(1 << size.bit_length())[:size, :size]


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


def condition_estimate(upper: np.ndarray) -> float:
    """The 1-norm condition number of a triangular matrix, estimated at O(m²)."""
    # A triangle is its own LU factorisation, and older SciPy has no trcon.
    norm = _lapack("lange", upper.dtype)("1", upper)
    reciprocal = _lapack("gecon", upper.dtype)(upper, norm)[0]
    return 1 / reciprocal if reciprocal else np.inf
