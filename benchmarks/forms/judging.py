"""A problem with a judge of its answer, and the parts that several share. One rank only."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .problem import LU, Problem

# The time steps of the flow that judges an answer, and how near that must be, in each field.
STEPS, NEAR = 400, 1e-5


@dataclass
class Judged:
    """``is_right`` is asked only of a true root, and uses nothing of snes-aa.

    If the root ``oscillates``, whoever is given the mass must warn of it. Unless it
    ``is_isolated``, one more Newton step could move it, so ``is_right`` decides alone.
    """

    problem: Problem
    is_right: Callable[[], bool] = lambda: True
    bounds: tuple[fd.Function, fd.Function] | None = None
    mass: fd.Form | None = None
    oscillates: bool = False
    is_isolated: bool = True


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


def interval(cells: int, length: float = 1, fields: int = 1) -> tuple[fd.Function, Any, Any, Any]:
    """An unknown, its parts, their test functions, and the coordinate."""
    z = fd.Function(Z := linear(mesh := fd.IntervalMesh(cells, length), fields))
    return z, fd.split(z), fd.TestFunctions(Z), fd.SpatialCoordinate(mesh)[0]


def mass_of(z: fd.Function, *densities: float, measure: fd.Measure = fd.dx) -> fd.Form:
    """With one of them for each field."""
    Z = z.function_space()
    pair = fd.TrialFunction(Z), fd.TestFunction(Z)
    rows = zip(densities, *(fd.split(each) if len(Z) > 1 else [each] for each in pair), strict=True)
    return sum(density * fd.inner(u, v) for density, u, v in rows if density) * measure


def by_its_flow(problem: Problem, mass: fd.Form, duration: float) -> Judged:
    """The right answer is where implicit Euler steps from the guess end: first short ones for
    that ``duration``, and then ever longer ones."""
    z, before = problem.u, problem.u.copy(deepcopy=True)

    def is_right() -> bool:
        answer, step = z.copy(deepcopy=True), fd.Constant(1.0)
        F = fd.action(mass, z) - fd.action(mass, before) + step * problem.F
        options = LU | {"snes_linesearch_type": "bt", "snes_stol": 1e-9, "snes_atol": 0}
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(F, z, problem.bcs), solver_parameters=options
        )
        z.assign(before)
        for n in range(STEPS + 30):
            step.assign(duration / STEPS * 1.5 ** max(n - STEPS, 0))
            with suppress(fd.ConvergenceError):
                solver.solve()
            before.assign(z)
        z.assign(answer)
        ends = [nodal(before, n) for n in range(len(z.subfunctions))]
        rounding = 1e-8 * max(abs(end).max() for end in ends)
        misses = (
            abs(nodal(z, n) - end).max() - NEAR * abs(end).max() for n, end in enumerate(ends)
        )
        return max(misses) <= rounding

    return Judged(problem, is_right, mass=mass, is_isolated=False)
