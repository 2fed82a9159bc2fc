"""Solving a model into a folder: the summary, history, solution files and picture."""

import importlib
import json
import math
import os
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI

from snes_aa import SetupError, on_root, write_history

from ..meshes import REPEATABLE
from ..solving import Parameters, Result
from . import pictures

FORMAT = 1
COMM = MPI.COMM_WORLD


def solve_and_write(model: str, folder: Path, start: Path | None, flags: dict[str, Any]) -> bool:
    """Run a model, write all its files, and say whether it converged."""
    earlier = load_solution(start, model, flags["n"]) if start else None
    shows_progress = PETSc.Options().hasName("snes_monitor")
    progress = {} if shows_progress else {"snes_aa_monitor": None}
    PETSc.Sys.Print(f"{model}: {', '.join(f'{k} = {v:g}' for k, v in flags.items())}")
    result = solve_into(model, folder, flags, progress, earlier)
    summary = result.summary
    save_solution(folder / "solution.h5", result.solution, model, flags["n"])
    fd.VTKFile(str(folder / "solution.pvd")).write(*result.fields)
    pictures.draw(model, result, folder / "solution.png")
    outcome = "converged" if summary["converged"] else f"FAILED ({summary['reason']})"
    PETSc.Sys.Print(
        f"{outcome} after {summary['iterations']} iterations and {summary['seconds']:.1f} s, "
        f"with {summary['dofs']:,} unknowns; the results are in {folder}"
    )
    return summary["converged"]


def solve_into(
    model: str,
    folder: Path,
    flags: dict[str, Any],
    parameters: Parameters,
    start: fd.Function | None = None,
    notes: dict[str, Any] | None = None,
) -> Result:
    """Run a model, and write its history and, last of all, its summary."""
    history, summary = folder / "history.csv", folder / "summary.json"
    on_root(COMM, lambda: folder.mkdir(parents=True, exist_ok=True))
    module = importlib.import_module(f"firedrake_models.{model}")
    # The plugin writes the history as it goes, so that an interrupted run leaves one too.
    result = module.solve(
        **flags, parameters={"snes_aa_history": str(history), **parameters}, start=start
    )
    values = {"format": FORMAT, "model": model, **flags, **(notes or {}), **result.summary}

    def write() -> None:
        write_history(history, result.history)
        partial = summary.with_suffix(".partial")
        partial.write_text(json.dumps(_without_nan(values), indent=1) + "\n")
        partial.replace(summary)

    on_root(COMM, write)
    return result


def _without_nan(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_solution(path: Path, solution: fd.Function, model: str, n: int) -> None:
    partial = path.with_suffix(".partial")
    with fd.CheckpointFile(str(partial), "w") as file:
        file.save_function(solution, name="solution")
        mesh_name = solution.function_space().mesh().unique().name
        for key, value in {"format": FORMAT, "model": model, "n": n, "mesh": mesh_name}.items():
            file.set_attr("/", f"snes_aa_{key}", value)
    on_root(COMM, lambda: os.replace(partial, path))


def load_solution(path: Path, model: str, n: int) -> fd.Function:
    """A solution that `save_solution` wrote, on any number of ranks."""
    mesh_name = on_root(COMM, lambda: _checked_mesh_name(path, model, n))
    with fd.CheckpointFile(str(path), "r") as file:
        return file.load_function(
            file.load_mesh(mesh_name, distribution_parameters=REPEATABLE), "solution"
        )


def _checked_mesh_name(path: Path, model: str, n: int) -> str:
    import h5py

    if not path.is_file():
        raise SetupError(f"--start {path}: there is no such file")
    try:
        with h5py.File(path, "r") as file:
            held = [file.attrs[f"snes_aa_{key}"] for key in ("format", "model", "n", "mesh")]
    except (OSError, KeyError):
        raise SetupError(f"--start {path} is not a whole solution.h5 of these models") from None
    if held[0] != FORMAT:
        raise SetupError(f"--start {path} has format {held[0]}; this release reads {FORMAT}")
    if held[1:3] != [model, n]:
        raise SetupError(
            f"--start {path} is of {held[1]} with --n {held[2]}, not {model} with --n {n}"
        )
    return held[3]
