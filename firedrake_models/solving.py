"""What the models share: selecting the plugin, running the solve, and its result."""

import resource
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from snes_aa import AndersonSNES, Record

Parameters = dict[str, Any]

PLUGIN: Parameters = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
# The paper's choice of method, as against the problem's norm and linear solver.
METHOD = ("snes_aa_depth_policy", "snes_aa_depth", "snes_aa_beta")


@dataclass
class Result:
    """A finished solve, converged or not.

    Attributes
    ----------
    summary
        What goes into ``summary.json``.
    fields
        The named parts of the solution.
    """

    solution: fd.Function
    history: list[Record]
    summary: dict[str, Any]
    fields: list[fd.Function] = field(default_factory=list)


def run(
    problem: fd.NonlinearVariationalProblem,
    defaults: Parameters,
    overrides: Parameters | None,
    prepare: Callable[[PETSc.SNES], None] = lambda _: None,
    **solver_arguments: Any,
) -> Result:
    """Solve with the model's ``defaults``, under ``overrides``, under PETSc's command line."""
    comm = problem.u.function_space().mesh().comm
    started = time.perf_counter()
    solver = fd.NonlinearVariationalSolver(
        problem,
        solver_parameters=_merged(defaults, overrides or {}),
        options_prefix="",
        **solver_arguments,
    )
    snes, history = solver.snes, []
    with solver.inserted_options():
        prepare(snes)
    snes.setMonitor(lambda _, k, norm: history.append(Record(k, norm, phase=snes.getType())))
    with suppress(fd.ConvergenceError):
        solver.solve()
    if snes.getType() == "python" and isinstance(snes.getPythonContext(), AndersonSNES):
        history = snes.getPythonContext().history
    snes.monitorCancel()
    reason, norm = snes.getConvergedReason(), snes.getFunctionNorm()
    names = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if "_" in name}
    summary = {
        "converged": reason > 0,
        "reason": names.get(reason, str(reason)),
        "iterations": snes.getIterationNumber(),
        "linear_iterations": snes.getLinearSolveIterations(),
        "residual_norm": norm,
        "dofs": problem.u.function_space().dim(),
        "ranks": comm.size,
        "seconds": comm.bcast(time.perf_counter() - started),
        "peak_memory_gib": comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        / 2**20,
    }
    return Result(problem.u, history, summary, [problem.u])


def _merged(defaults: Parameters, overrides: Parameters) -> Parameters:
    """Leave out those defaults that the user's own choices would make idle, or that they undo."""
    database = PETSc.Options()

    def chosen(name: str) -> str:
        return database.getString(name, str(overrides.get(name, ""))).lower()

    dropped: set[str] = set()
    if chosen("snes_aa_preset") == "default":
        dropped.update(METHOD)
    if chosen("snes_aa_depth_policy") == "unbounded":
        dropped.add("snes_aa_depth")
    if chosen("snes_aa_damping") not in ("", "constant"):
        dropped.add("snes_aa_beta")
    return {name: value for name, value in defaults.items() if name not in dropped} | overrides


def sample(function: fd.Function, points: np.ndarray) -> np.ndarray:
    """The values at ``points``, whose last axis holds the coordinates, on every rank."""
    flat = points.reshape(-1, points.shape[-1])
    values = fd.PointEvaluator(function.function_space().mesh(), flat).evaluate(function)
    return np.asarray(values).reshape(*points.shape[:-1], *function.ufl_shape)
