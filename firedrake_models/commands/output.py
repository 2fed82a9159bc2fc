"""Solving a model into a folder: the summary, history, solution files and picture."""

import importlib
import json
import math
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from mpi4py import MPI

from snes_aa import on_root, write_history

from ..solving import Parameters, Result
from . import pictures
from .solutions import load_solution, reynolds_number, save_solution

FORMAT = 1
COMM = MPI.COMM_WORLD


def solve_and_write(model: str, folder: Path, start: Path | None, flags: dict[str, Any]) -> bool:
    """Run a model, write all its files, and say whether it converged."""
    earlier = (
        load_solution(start, model, flags["n"], flags.get("mirrored", False)) if start else None
    )
    if math.isnan(flags.get("continuation", 0)):
        flags["continuation"] = reynolds_number(start) if start else 0.0
    shows_progress = PETSc.Options().hasName("snes_monitor")
    progress: Parameters = {} if shows_progress else {"snes_aa_monitor": None}
    # These runs are long, and their checkpoints are small.
    if has_stages := "continuation" in flags or PETSc.Options().getBool("snes_aa_homotopy", False):
        progress["snes_aa_checkpoint"] = str(folder / "checkpoint")
    PETSc.Sys.Print(f"{model}: {', '.join(f'{k} = {v:g}' for k, v in flags.items())}")
    result = solve_into(model, folder, flags, progress, earlier)
    summary = result.summary
    if has_stages and summary["converged"]:
        on_root(COMM, lambda: (folder / "checkpoint").unlink(missing_ok=True))
    fd.VTKFile(str(folder / "solution.pvd")).write(*result.fields)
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
    """Run a model, and write its solution, picture, history and, last of all, its summary."""
    history, summary = folder / "history.csv", folder / "summary.json"
    on_root(COMM, lambda: folder.mkdir(parents=True, exist_ok=True))
    module = importlib.import_module(f"firedrake_models.{model}")
    # The plugin writes the history as it goes, so that an interrupted run leaves one too.
    result = module.solve(
        **flags, parameters={"snes_aa_history": str(history), **parameters}, start=start
    )
    known = {"mirrored": flags.get("mirrored", False)}
    if "re" in flags:
        path = result.summary.get("path")
        known["re"] = path["parameter"] if path else flags["re"]
    save_solution(folder / "solution.h5", result.solution, model, flags["n"], **known)
    pictures.draw(model, result, folder / "solution.png")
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
