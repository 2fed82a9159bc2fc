"""Newton's method on a problem's residual, with the Jacobian that UFL derives from it."""

from contextlib import suppress

import firedrake as fd
from petsc4py import PETSc

from ..database import options_under
from .operators import inner_solver
from .problem import matrix_types, problem_of, restore_objective, solver_arguments


class DerivedNewton:
    """Its options have the outer SNES's prefix, and then ``prefix``."""

    def __init__(self, outer: PETSc.SNES, prefix: str) -> None:
        problem, arguments = problem_of(outer), solver_arguments(outer)
        self.u = problem.u_restrict
        self.rhs: PETSc.Vec | None = None
        self.users_callback = arguments["post_function_callback"]
        outer_prefix = outer.getOptionsPrefix() or ""
        # Firedrake adds its default LU unless it sees a solver among these.
        parameters = {"snes_type": "newtonls", "snes_linesearch_type": "bt"}
        own = options_under(outer_prefix + prefix)
        has_real_space = any(V.ufl_element().family() == "Real" for V in self.u.function_space())
        if has_real_space and "pc_type" not in own:
            # No monolithic matrix exists for LU, so the user's linear solver is the one to take.
            theirs = options_under(outer_prefix)
            linear = ("ksp_", "pc_", "fieldsplit_")
            parameters |= {name: theirs[name] for name in theirs if name.startswith(linear)}
        if has_real_space:
            types = zip(("mat_type", "pmat_type"), matrix_types(outer), strict=True)
            parameters |= {name: value or "nest" for name, value in types if "mat_type" not in own}
        self.solver = inner_solver(
            outer, prefix, parameters | own, problem.F, post_function_callback=self._finish_function
        )
        self.snes = self.solver.snes
        self.snes.incrementTabLevel(1, outer)

    def solve(self, outer: PETSc.SNES, x: PETSc.Vec) -> None:
        self.rhs = outer.getRhs() or None
        with self.u.dat.vec_wo as start:
            x.copy(start)
        with suppress(fd.ConvergenceError):
            self.solver.solve()
        restore_objective(outer)

    def destroy(self) -> None:
        self.snes.destroy()

    def _finish_function(self, x: PETSc.Vec, function: PETSc.Vec) -> None:
        if self.users_callback:
            self.users_callback(x, function)
        # Firedrake's solver cannot pass on the b of F(x) = b.
        if self.rhs:
            function.axpy(-1, self.rhs)
