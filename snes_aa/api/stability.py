"""The stability of a solution, as users see it."""

import math
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from ..checks.stability import Mode, mode_at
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


@dataclass(frozen=True)
class Stability:
    """Whether small disturbances of a solution grow, under D x′ = −F(x).

    Attributes
    ----------
    verdict
        ``stable``, ``unstable`` or ``not checked``. Only a real mode counts as unstable.
    eigenvalue
        The growth rate of the most unstable mode found, or else of the slowest. It is in units of
        time only if you have given a mass matrix.
    mode
        That mode as a Vec, with a largest entry of 1.
    """

    verdict: str = "not checked"
    eigenvalue: complex = math.nan
    mode: PETSc.Vec | None = None

    @staticmethod
    def of(mode: Mode, space: VecSpace) -> "Stability":
        if mode.vector is None:
            return Stability()
        space.write(vec := space.template.duplicate(), mode.vector)
        return Stability(mode.verdict, mode.rate, vec)


def check_stability(solver: Any, *, evolving: Any = None, mass: Any = None) -> Stability:
    """Look for a real unstable mode at the last solution. Call this on every rank.

    It costs one Jacobian and 16 linear solves, with the solver's own linear solver.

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
                mode = mode_at(solve, problem, solve.iterates.current)
                problem.function_at(solve.guess)
            return Stability.of(mode, work.space)
        finally:
            x.setArray(root)
            problem.finish(has_converged=False)
            work.destroy(host.snes)
