"""What the models share: selecting the plugin, running the solve, and its result."""

import resource
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from snes_aa import AndersonSNES, Record, Stage, continuation

Parameters = dict[str, Any]

PLUGIN: Parameters = {"snes_type": "python", "snes_python_type": "snes_aa.AndersonSNES"}
# The paper's choice of method, as against the problem's norm and linear solver.
METHOD = ("snes_aa_depth_policy", "snes_aa_depth", "snes_aa_beta")


class Ramp(NamedTuple):
    """A parameter to be raised or lowered by continuation."""

    set_parameter: Callable[[float], object]
    start: float
    target: float
    max_solves: int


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
    ramp: Ramp | None = None,
    **solver_arguments: Any,
) -> Result:
    """Solve with the model's ``defaults``, under ``overrides``, under PETSc's command line.

    With a ``ramp``, the history is that of all its solves, numbered on from one to the next.
    """
    comm = problem.u.function_space().mesh().comm
    started = time.perf_counter()
    solver = fd.NonlinearVariationalSolver(
        problem,
        solver_parameters=_merged(defaults, overrides or {}),
        options_prefix="",
        **solver_arguments,
    )
    with solver.inserted_options():
        prepare(solver.snes)
    history, outcome = _continue(solver, ramp) if ramp else _solve_once(solver)
    summary = {
        **outcome,
        "dofs": problem.u.function_space().dim(),
        "ranks": comm.size,
        "seconds": comm.bcast(time.perf_counter() - started),
        "peak_memory_gib": comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        / 2**20,
    }
    return Result(problem.u, history, summary, [problem.u])


def _solve_once(solver: fd.NonlinearVariationalSolver) -> tuple[list[Record], dict[str, Any]]:
    snes, take_history = solver.snes, _recorder(solver.snes)
    with suppress(fd.ConvergenceError):
        solver.solve()
    history = take_history()
    snes.monitorCancel()
    return history, _outcome(snes)


def _continue(
    solver: fd.NonlinearVariationalSolver, ramp: Ramp
) -> tuple[list[Record], dict[str, Any]]:
    snes, take_history = solver.snes, _recorder(solver.snes)
    history: list[Record] = []
    linear_iterations: list[int] = []

    def note(stage: Stage) -> None:
        PETSc.Sys.Print(f"continuation: {stage}", comm=snes.getComm(), flush=True)
        records = take_history() or [
            Record(residual_norm=norm, phase="newton") for norm in stage.step_norms
        ]
        for record in records:
            history.append(replace(record, iteration=len(history)))
            history[-1].note(f"parameter {stage.parameter:.8g}")

    snes.getKSP().setPostSolve(lambda ksp, *_: linear_iterations.append(ksp.its))
    set_parameter, start, target, max_solves = ramp
    path = continuation(
        solver, set_parameter, target, start=start, max_solves=max_solves, monitor=note
    )
    snes.monitorCancel()
    return history, _outcome(snes) | {
        "converged": path.converged,
        **({} if path.converged else {"reason": f"the continuation {path.message}"}),
        "iterations": len(history) - 1,
        "linear_iterations": sum(linear_iterations),
        "linear_solves": len(linear_iterations),
        "path": asdict(path),
    }


def _recorder(snes: PETSc.SNES) -> Callable[[], list[Record]]:
    """A function that gives the records of the solve since it was last called, if there was one."""
    seen: list[Record] = []
    snes.setMonitor(lambda _, k, norm: seen.append(Record(k, norm, phase=snes.getType())))
    taken = None

    def take() -> list[Record]:
        nonlocal taken
        records, seen[:] = seen.copy(), []
        if snes.getType() == "python" and isinstance(ours := snes.getPythonContext(), AndersonSNES):
            records, taken = [] if ours.history is taken else ours.history, ours.history
        return records

    return take


def _outcome(snes: PETSc.SNES) -> dict[str, Any]:
    reason = snes.getConvergedReason()
    names = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if "_" in name}
    return {
        "converged": reason > 0,
        "reason": names.get(reason, str(reason)),
        "iterations": snes.getIterationNumber(),
        "linear_iterations": snes.getLinearSolveIterations(),
        "residual_norm": snes.getFunctionNorm(),
    }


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


def copied(
    solution: fd.Function, mesh: fd.MeshGeometry, names: Sequence[str] | None = None
) -> fd.Function:
    """The same elements on ``mesh``, with these names for their fields."""
    parts = solution.subfunctions
    spaces = [
        fd.FunctionSpace(mesh, part.ufl_element(), name=name)
        for part, name in zip(parts, names or [None] * len(parts), strict=True)  # type: ignore[list-item]
    ]
    copy = fd.Function(fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0])
    for part, earlier in zip(copy.subfunctions, parts, strict=True):
        part.interpolate(earlier)
    return copy
