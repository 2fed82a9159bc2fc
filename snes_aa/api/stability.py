"""The stability of a solution, as users ask for it and hear of it."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..checks.stability import Findings, Stability, stability_of_root
from ..core import traps
from ..errors import SetupError, unwrapping
from ..options import parsing
from ..petsc.choices import Choices
from ..petsc.compat import capi
from ..petsc.evaluation import Evaluator
from ..petsc.problem import SNESProblem
from ..petsc.tally import Tally
from ..petsc.users_solver import host_of
from ..petsc.vectors import VecSpace
from ..petsc.workspace import Workspace

__all__ = ["Stability", "check_stability", "with_vec"]


def with_vec(found: Findings, space: VecSpace) -> Stability:
    def vec_of(values: np.ndarray) -> PETSc.Vec:
        space.write(vec := space.template.duplicate(), values)
        return vec

    return found.public(vec_of)


def check_stability(solver: Any, *, evolving: Any = None, mass: Any = None) -> Stability:
    """Look for the rightmost eigenvalue at the last solution. Call this on every rank.

    It costs one Jacobian, up to four factorisations and about a hundred linear solves at most, with
    the solver's own linear solver.

    Parameters
    ----------
    solver
        A Firedrake ``NonlinearVariationalSolver``, or a SNES with a Jacobian, of any type.
    evolving, mass
        The fields that have a time derivative, or the mass matrix. By default, as configured.
    """
    is_snes = isinstance(solver, PETSc.SNES)
    snes = solver if is_snes else getattr(solver, "snes", None)
    if isinstance(snes, PETSc.SNES) and not (snes.getSolution() and capi.has_jacobian(snes)):
        raise SetupError("check_stability needs a solver that has a Jacobian, and has been run")
    host = host_of(solver, solver.getSolution() if is_snes else None)
    given, objects = Choices.of(host.snes).split()
    options = {"operator": "auto", "evolving": evolving or given.get("evolving", ())}
    objects = {"mass": objects.get("mass") if mass is None else mass} | {
        name: objects[name] for name in objects.keys() & {"field_sets"}
    }
    x, root = host.snes.getSolution(), host.read()
    with host.untaped(), host.context(), traps.off(), unwrapping():
        x.setArray(root)
        work = Workspace(host.snes, parsing.resolve(options, None), objects)
        solve, tally = work.begin_solve(host.snes, False), Tally(host.snes)
        problem = SNESProblem(Evaluator(tally, work.space, solve, is_map=False), work, "ksp")
        try:
            with tally.aside():
                found = stability_of_root(solve, problem, solve.iterates.current, is_thorough=True)
                problem.function_at(solve.guess)
            return with_vec(found, work.space)
        finally:
            x.setArray(root)
            problem.finish(has_converged=False)
            work.destroy(host.snes)
