"""Arnoldi's process on the arrays of a `Space`, for the few steps that our own checks need."""

from collections.abc import Callable, Iterator

import numpy as np

from .space import Space

Action = Callable[[np.ndarray], np.ndarray]


def arnoldi(
    space: Space, action: Action, start: np.ndarray, most: int, weights: np.ndarray | float = 1.0
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step, the orthonormal rows V and the Hessenberg H, with one row more than V.

    It ends early at an invariant subspace, or at a vector that is not finite.
    """
    basis = np.empty((most + 1, space.size), space.dtype)
    hessenberg = np.zeros((most + 1, most), space.dtype)
    roots = np.sqrt(weights)
    if not 0 < (length := space.norm(roots * start)) < np.inf:
        return
    basis[0] = start / length
    for k in range(1, most + 1):
        image = action(basis[k - 1])
        if not (before := space.norm(roots * image)) < np.inf:
            return
        # Classical Gram–Schmidt, twice.
        for _ in range(2):
            overlaps = space.sum(basis[:k].conj() @ (weights * image))
            image = image - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = length = space.norm(roots * image)
        yield basis[:k], hessenberg[: k + 1, :k]
        if length <= 100 * space.epsilon * before:
            return
        basis[k] = image / length


def gmres(
    space: Space,
    action: Action,
    rhs: np.ndarray,
    rtol: float,
    most: int,
    preconditioned: list[np.ndarray] | None = None,
) -> tuple[np.ndarray | None, int]:
    """The solution, or None if ``most`` steps do not reach it, and the steps taken.

    It is flexible if the action keeps its ``preconditioned`` arguments in that list.
    """
    length, steps = space.norm(rhs), 0
    if length == 0:
        return rhs.copy(), 0
    for steps, (basis, hessenberg) in enumerate(arnoldi(space, action, rhs, most), 1):
        target = np.eye(steps + 1)[0]
        coefficients = np.linalg.lstsq(hessenberg, target, rcond=None)[0]
        if np.linalg.norm(hessenberg @ coefficients - target) <= rtol:
            return length * coefficients @ np.asarray(preconditioned or basis), steps
    return None, steps
