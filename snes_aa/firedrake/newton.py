"""Newton's method on a problem's residual, with the Jacobian that UFL derives from it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import firedrake as fd
from petsc4py import PETSc

from ..database import options_under
from .operators import inner_solver
from .problem import (
    context_of,
    has_real_part,
    matrix_types,
    problem_of,
    restore_objective,
    solver_arguments,
)

CALLBACKS = [
    f"{when}_{what}_callback" for when in ("pre", "post") for what in ("function", "jacobian")
]


class DerivedNewton:
    """Its options have the outer SNES's prefix, and then ``prefix``."""

    def __init__(self, outer: PETSc.SNES, prefix: str) -> None:
        problem, arguments = problem_of(outer), solver_arguments(outer)
        self.u = problem.u_restrict
        self._loads: tuple[PETSc.Vec, ...] = ()
        self._callbacks = {name: arguments[name] for name in CALLBACKS}
        self._has_left = False
        outer_prefix = outer.getOptionsPrefix() or ""
        # Firedrake adds its default LU unless it sees a solver among these.
        parameters = {"snes_type": "newtonls", "snes_linesearch_type": "bt"}
        own = options_under(outer_prefix + prefix)
        has_real_space = has_real_part(outer)
        if has_real_space and "pc_type" not in own:
            # No monolithic matrix exists for LU, so the user's linear solver is the one to take.
            theirs = options_under(outer_prefix)
            linear = ("ksp_", "pc_", "fieldsplit_")
            parameters |= {name: theirs[name] for name in theirs if name.startswith(linear)}
        if has_real_space:
            types = zip(("mat_type", "pmat_type"), matrix_types(outer), strict=True)
            parameters |= {name: value or "nest" for name, value in types if "mat_type" not in own}
        self.solver = inner_solver(
            outer,
            prefix,
            parameters | own,
            problem.F,
            **{name: partial(self._call_back, name) for name in CALLBACKS},
        )
        self.snes = self.solver.snes
        self.snes.incrementTabLevel(1, outer)

    def solve(self, outer: PETSc.SNES, x: PETSc.Vec, domain: Any) -> None:
        with self.u.dat.vec_wo as start:
            x.copy(start)
        with self._with_loads(domain, outer.getRhs()), suppress(fd.ConvergenceError):
            self.solver.solve()
        restore_objective(outer)

    @contextmanager
    def loaded(self, outer: PETSc.SNES, domain: Any, load: PETSc.Vec) -> Iterator[None]:
        with self._with_loads(domain, outer.getRhs(), load), context_of(self.solver)():
            yield

    def destroy(self) -> None:
        self.snes.destroy()

    @contextmanager
    def _with_loads(self, domain: Any, *loads: PETSc.Vec) -> Iterator[None]:
        self._loads, self._domain = loads, domain
        try:
            yield
        finally:
            self._loads = ()

    def _call_back(self, name: str, x: PETSc.Vec, *rest: Any) -> None:
        """A declared domain error, in any of the user's, makes the next F infinite."""
        if callback := self._callbacks[name]:
            self._has_left |= self._domain.is_left_by(partial(callback, x, *rest), x)
        if name != "post_function_callback":
            return
        # Firedrake's solver cannot pass on the b of F(x) = b.
        for load in filter(None, self._loads):
            rest[0].axpy(-1, load)
        if self._has_left:
            rest[0].array_w[:], self._has_left = math.inf, False
