"""The problem on the next coarser mesh of a hierarchy, whose solution gives a start.

The coarse solver has the same option, and so the coarsest mesh is solved first. Firedrake's own
coarse problem is left to multigrid, which keeps it.
"""

import warnings
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.ufl_utils import ReconstructionError, coarsen
from firedrake.mg.utils import get_level
from petsc4py import PETSc

from ..core.bounds import Box
from ..database import options_under
from ..errors import SetupError, SolverWarning
from ..options import Settings
from .mass import mass_form
from .operators import NONLINEAR, has_newtons_jacobian
from .problem import (
    dirichlet_entries,
    has_real_part,
    matrix_types,
    problem_of,
    solution_space,
    solver_arguments,
    transfer_manager,
)

PREFIX = "aa_coarse_"
# By judgement: a start need be no better than its mesh makes it. The budget is for each mesh.
RTOL, MOST_OPERATORS = 1e-5, 250
# A bound that is further off than this multiple of the others would swamp them in a transfer.
FAR = 1e6
NULL_SPACES = ("nullspace", "transpose_nullspace", "near_nullspace")


def level_of(snes: PETSc.SNES, flag: str) -> int:
    hierarchy, level = get_level(solution_space(snes).mesh())
    if hierarchy is None:
        raise SetupError(f"{flag} needs a mesh from a MeshHierarchy")
    return level


class CoarseProblem:
    """It outlives a solve. ``mass`` is the user's, if there is one."""

    def __init__(self, snes: PETSc.SNES, settings: Settings, mass: Any) -> None:
        problem, level = problem_of(snes), level_of(snes, "") - 1
        self._fine, self._manager = problem.u_restrict, transfer_manager(snes)
        self._u = fd.Function(coarsen(self._fine.function_space(), coarsen))
        self._coefficients: dict[Any, Any] = {self._fine: self._u}
        self._bcs = [self._coarse(bc) for bc in problem.bcs]
        self._is_free = ~dirichlet_entries(snes)
        self._has_solved = False

        is_direct = level == 0 and not has_real_part(snes)
        J = None if has_newtons_jacobian(snes) else problem.J
        forms = map(self._coarse, (problem.F, J, None if is_direct else problem.Jp))
        coarse = fd.NonlinearVariationalProblem(
            next(forms),
            self._u,
            self._bcs,
            *forms,
            form_compiler_parameters=problem.form_compiler_parameters,
        )
        given, prefix = solver_arguments(snes), (snes.getOptionsPrefix() or "") + PREFIX
        arguments = {name: given[name] and coarsen(given[name], coarsen) for name in NULL_SPACES}
        arguments["appctx"] = {k: self._coarse_if_possible(v) for k, v in given["appctx"].items()}
        arguments["appctx"].pop("state", None)
        parameters = _own_options(settings, level)
        parameters |= _direct(given["nullspace"]) if is_direct else _linear_options(snes, level)
        if isinstance(form := mass is not None and mass_form(snes, mass), ufl.Form):
            parameters["snes_aa_mass"] = self._coarse(form)
        self.solver = fd.NonlinearVariationalSolver(
            coarse,
            solver_parameters=parameters | options_under(prefix),
            options_prefix=prefix,
            **arguments,
        )
        self.solver.set_transfer_manager(self._manager)
        self.solver.snes.incrementTabLevel(1, snes)
        del self._coefficients[self._fine]

    def start(
        self, guess: np.ndarray, is_last_solution: bool, box: Box | None
    ) -> np.ndarray | None:
        """None if the coarse solve fails. The last solution gets the change in the coarse one."""
        for fine, coarse in self._coefficients.items():
            self._manager.transfer(fine, coarse)
        is_warm = is_last_solution and self._has_solved
        if not is_warm:
            self._inject(guess)
        before, self._has_solved = self._u.copy(deepcopy=True), False
        with warnings.catch_warnings(), suppress(fd.ConvergenceError):
            warnings.simplefilter("ignore", SolverWarning)
            self.solver.solve(bounds=box and self._bounds(box))
            self._has_solved = True
        if not self._has_solved:
            return None
        carried = fd.Function(self._fine.function_space())
        self._manager.prolong(before.assign(self._u - before) if is_warm else self._u, carried)
        with carried.dat.vec_ro as vec:
            return vec.array_r.view(guess.dtype) + is_warm * guess

    def _inject(self, guess: np.ndarray) -> None:
        """From rest there is no need, and to generate the kernel costs as much as a solve."""
        if any(self._fine.comm.allgather(guess.view(PETSc.ScalarType)[self._is_free].any())):
            self._manager.inject(self._on_fine_mesh(guess), self._u)
        else:
            self._u.zero()

    def _coarse(self, fine: Any) -> Any:
        return (
            None if fine is None else coarsen(fine, coarsen, coefficient_mapping=self._coefficients)
        )

    def _coarse_if_possible(self, value: Any) -> Any:
        with suppress(ReconstructionError):
            return self._coarse(value)
        return value

    def _on_fine_mesh(self, values: np.ndarray) -> fd.Function:
        with (function := fd.Function(self._fine.function_space())).dat.vec_wo as vec:
            vec.setArray(np.ascontiguousarray(values).view(PETSc.ScalarType))
        return function

    def _bounds(self, box: Box) -> list[fd.Function]:
        sizes = abs(np.concatenate(box))
        far = FAR * max(self._fine.comm.allgather(sizes[sizes < FAR**3].max(initial=1)))
        lower, upper = (fd.Function(self._u.function_space()) for _ in box)
        for bound, coarse in zip(box, (lower, upper), strict=True):
            self._manager.inject(self._on_fine_mesh(np.clip(bound, -far, far)), coarse)
        return [lower, upper]


def _own_options(settings: Settings, level: int) -> dict[str, Any]:
    options = {"snes_type": "python", "snes_python_type": "snes_aa", "snes_rtol": RTOL}
    options |= {"snes_aa_diagnose": "off", "snes_aa_max_operators": MOST_OPERATORS}
    if level:
        options["snes_aa_hierarchy"] = True
    if settings.target == "stable":
        return options | {"snes_aa_target": "stable"}
    return options | {"snes_aa_operator": "auto", "snes_aa_check_stability": "never"}


def _direct(nullspace: Any) -> dict[str, Any]:
    options = {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu"}
    return options | {
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 200,
        "mat_mumps_icntl_24": int(bool(nullspace)),
    }


def _linear_options(snes: PETSc.SNES, level: int) -> dict[str, Any]:
    """The user's, but for what prints, and with no more levels than there are."""
    given = options_under(snes.getOptionsPrefix() or "")
    options: dict[str, Any] = {"ksp_type": snes.getKSP().getType() or "gmres"}
    for name, value in given.items():
        if name.endswith("pc_mg_levels"):
            options[name] = min(int(value), level + 1)
        elif not (
            name.startswith(NONLINEAR) or any(w in name for w in ("monitor", "view", "reason"))
        ):
            options[name] = value
    types = zip(("mat_type", "pmat_type"), matrix_types(snes), strict=True)
    return options | {name: value for name, value in types if value}
