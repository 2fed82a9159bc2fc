"""Ritz pairs of a linear map, as Arnoldi's process goes on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.fields import Fields
from ...core.krylov import Action, arnoldi
from ...core.space import Space

# The pairs are formed after every so many steps.
STRIDE = 3
# A value is compared with those of a basis that is shorter by this share. By judgement.
EARLIER = 1 / 6


class Ritz(NamedTuple):
    """``doubts`` are relative to the ``values``: the residual, or how far the value has moved.

    Far from normal, as for waves, a value with a small residual may be no eigenvalue. It moves on.
    If the basis ``is_complete``, it spans an invariant subspace.
    """

    values: np.ndarray
    doubts: np.ndarray
    coefficients: np.ndarray
    basis: np.ndarray
    is_complete: bool

    def vector(self, number: int | np.integer) -> np.ndarray:
        """It may be complex. The parts are formed apart, to spare a complex copy of the basis."""
        column = self.coefficients[:, number]
        column = column / column[np.argmax(abs(column))]
        if np.iscomplexobj(self.basis) or not column.imag.any():
            return (column if np.iscomplexobj(self.basis) else column.real) @ self.basis
        return column.real @ self.basis + 1j * (column.imag @ self.basis)


def balanced(space: Space, fields: Fields, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights, so changed that each field of this vector has the same length."""
    (sizes,) = fields.norms(space, vector, weights=weights)
    return weights / np.where(sizes > 0, sizes, sizes.max() or 1)[fields.labels] ** 2


def ritz_pairs(
    space: Space, action: Action, start: np.ndarray, weights: np.ndarray, least: int, most: int
) -> Iterator[Ritz]:
    """From the ``least`` steps on. It ends at once if the action fails."""
    for basis, hessenberg in arnoldi(space, action, start, most, weights):
        steps, last = len(basis), hessenberg[:, -1]
        is_complete = bool(abs(last[-1]) <= 100 * space.epsilon * np.linalg.norm(last))
        if not (is_complete or steps == most or (steps >= least and (steps - least) % STRIDE == 0)):
            continue
        # Rank 0's, since LAPACK need not round alike on all.
        values, doubts, coefficients = space.comm.bcast(_pairs(hessenberg, is_complete))
        yield Ritz(values, doubts, coefficients, basis, is_complete)


def _pairs(hessenberg: np.ndarray, is_complete: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, coefficients = np.linalg.eig(hessenberg[:-1])
    errors = abs(hessenberg[-1, -1] * coefficients[-1])
    if not is_complete and (fewer := len(values) - max(round(EARLIER * len(values)), 1)):
        earlier = np.linalg.eigvals(hessenberg[:fewer, :fewer])
        errors = np.maximum(errors, abs(values[:, None] - earlier).min(1))
    return values.astype(complex), np.nan_to_num(errors / abs(values), nan=np.inf), coefficients
