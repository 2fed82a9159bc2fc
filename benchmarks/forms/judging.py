"""A problem with a judge of its answer, and the parts that several share. One rank only."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .problem import Problem


@dataclass
class Judged:
    """``is_right`` is asked only of a true root, and uses nothing of snes-aa."""

    problem: Problem
    is_right: Callable[[], bool] = lambda: True
    bounds: tuple[fd.Function, fd.Function] | None = None


def linear(mesh: fd.MeshGeometry, count: int = 1) -> Any:
    """P1, or so many of them mixed."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    return fd.MixedFunctionSpace([V] * count) if count > 1 else V


def nodal(z: fd.Function, field: int = 0) -> np.ndarray:
    return z.subfunctions[field].dat.data_ro


def is_minimum(problem: Problem) -> bool:
    """Whether the Hessian of an energy has no negative pivot, by Sylvester's law of inertia."""
    jacobian = fd.assemble(fd.derivative(problem.F, problem.u), bcs=problem.bcs, mat_type="aij")
    matrix = scipy.sparse.csc_matrix(jacobian.petscmat.getValuesCSR()[::-1])
    factors = scipy.sparse.linalg.splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return bool((factors.U.diagonal() > 0).all())
