"""The cavity's linear solver: FGMRES with an augmented Lagrangian preconditioner.

The grad-div term brings the Schur complement close to a multiple of the pressure's mass matrix.
The operator is applied without assembly, and the velocity block's LU factors, in single precision,
serve for as many steps as they pay.
"""

import weakref

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from snes_aa import SetupError

from .solving import Parameters

# Greater weights help the Schur complement, but cost the factors their accuracy.
GRAD_DIV = 10.0
LIFTING_RTOL = 1e-8
# The share of the residual, in the boundary's rows, above which a solve counts as a lifting.
LIFTING_SHARE = 1e-2
FRESH_SOLVES = 5
HOLDER = "holder_of_factors"

LINEAR_SOLVER: Parameters = {
    "mat_type": "matfree",
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-4,
    # At a solution F is rounding, near 1e-13, and about 1e-19 of it lies outside the operator's
    # range: the net flux through the walls. No tight relative tolerance can be met there.
    "ksp_atol": 1e-16,
    "ksp_max_it": 200,
    "ksp_gmres_restart": 50,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_velocity_ksp_type": "preonly",
    "fieldsplit_velocity_pc_type": "python",
    "fieldsplit_velocity_pc_python_type": "firedrake_models.oseen.LaggedFactors",
    "fieldsplit_velocity_assembled_mat_type": "baij",
    "fieldsplit_velocity_assembled_pc_type": "lu",
    "fieldsplit_velocity_assembled_pc_factor_mat_solver_type": "mumps",
    "fieldsplit_velocity_assembled_pc_precision": "single",
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "python",
    "fieldsplit_pressure_pc_python_type": "firedrake.MassInvPC",
    "fieldsplit_pressure_Mp_mat_type": "aij",
    "fieldsplit_pressure_Mp_pc_type": "bjacobi",
}


def tighten_liftings(problem: fd.NonlinearVariationalProblem, snes: PETSc.SNES) -> None:
    """Solve more tightly wherever the iterate misses its boundary values.

    The grad-div term of that misfit dwarfs the viscous term, so the usual tolerance would leave the
    step wrong in its first digit, and the history would keep the error. This befalls the first step
    from rest, and the damped steps that mix that start back in. Any other start is likely to miss
    div u = 0, which does the same, so the first solve is always tight.
    """
    # Eisenstat and Walker's rule sets its own tolerances, through the same hook.
    if snes.getUseEW():
        return
    interior = fd.Function(problem.u.function_space()).assign(1)
    for bc in problem.bcs:
        bc.zero(interior)
    with interior.dat.vec_ro as marks:
        boundary = np.flatnonzero(marks.array_r == 0)
    comm, usual = interior.comm, snes.getKSP().rtol
    tight = PETSc.Options(snes.getOptionsPrefix()).getReal("lifting_rtol", LIFTING_RTOL)
    if not 0 <= tight < 1:
        raise SetupError(f"-lifting_rtol must be at least 0 and below 1, not {tight:g}")

    is_first = True

    def choose_tolerance(ksp: PETSc.KSP, residual: PETSc.Vec, _: PETSc.Vec) -> None:
        nonlocal is_first
        misfit = np.sqrt(comm.allreduce(np.sum(residual.array_r[boundary] ** 2)))
        lifting, is_first = is_first or misfit > LIFTING_SHARE * residual.norm(), False
        ksp.setTolerances(rtol=min(usual, tight) if lifting else usual)

    snes.getKSP().setPreSolve(choose_tolerance)


class LaggedFactors(fd.AssembledPC):
    """An `AssembledPC` that is rebuilt only when that looks cheaper than iterating on.

    The option ``rebuild_cost`` gives the cost of a rebuild, in applications; 0 rebuilds every time.
    Counting applications, and not seconds, keeps runs repeatable and the ranks agreed.

    Picard's and Newton's factors are never needed together, so of those that share an ``appctx``
    only the last to be built is kept.
    """

    def initialize(self, pc: PETSc.PC) -> None:
        self._evict_other(pc)
        super().initialize(pc)
        # Measured on the cavity: 25 applications at 80,000 unknowns, and over 50 at ten times that.
        usual = max(round((self.P.petscmat.getSize()[0] / 5) ** (1 / 3)), 25)
        self.rebuild_cost = PETSc.Options(pc.getOptionsPrefix()).getInt("rebuild_cost", usual)
        self.age = self.applications = self.applications_in_solve = self.fresh_solves_due = 0

    def update(self, pc: PETSc.PC) -> None:
        self.age += 1
        mean_cost = (self.rebuild_cost + self.applications) / self.age
        if (
            self.fresh_solves_due
            or self.applications_in_solve >= mean_cost
            or not self.rebuild_cost
        ):
            self.fresh_solves_due = max(self.fresh_solves_due - 1, 0)
            self._rebuild(pc)
        self.applications_in_solve = 0

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # FGMRES lets the preconditioner change in mid-solve.
        if self.age and self.applications_in_solve >= self.rebuild_cost:
            # Factors that fail at once show a flow that is changing too fast to lag them.
            self.fresh_solves_due = FRESH_SOLVES if self.age == 1 else 0
            self.applications_in_solve = 0
            self._rebuild(pc)
        self.applications += 1
        self.applications_in_solve += 1
        super().apply(pc, x, y)

    def release(self) -> None:
        """Free the factors, until the next solve."""
        operators = self.pc.getOperators()
        self.pc.reset()
        self.pc.setOperators(*operators)
        self.fresh_solves_due = 1

    def _evict_other(self, pc: PETSc.PC) -> None:
        shared = self.get_appctx(pc)
        holder = shared[HOLDER]() if HOLDER in shared else None
        if holder is not None and holder is not self:
            holder.release()
        shared[HOLDER] = weakref.ref(self)

    def _rebuild(self, pc: PETSc.PC) -> None:
        self._evict_other(pc)
        super().update(pc)
        self.age = self.applications = 0
