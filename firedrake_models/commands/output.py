"""Solving a model into a folder: the summary, history, solution files and picture."""

import importlib
import json
import math
import shlex
import time
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from snes_aa import on_root, write_history

from ..solving import Parameters, Result
from . import pictures
from .errors import Interrupts
from .folder import CHECKPOINT, found, replacing_results
from .solutions import load_solution, reynolds_number, save_solution

FORMAT = 1
COMM = MPI.COMM_WORLD
# At the paper's size a checkpoint is several GiB, and takes as long as a few steps.
CHECKPOINT_INTERVAL = 25


def solve_and_write(
    model: str, folder: Path, start: Path | None, flags: dict[str, Any], interrupts: Interrupts
) -> bool:
    """Run a model, write all its files, and say whether it converged."""
    start, options, earlier = start and found(start), PETSc.Options(), None
    if start:
        earlier = load_solution(start, model, flags["n"], flags.get("mirrored", False))
    if math.isnan(flags.get("continuation", 0)):
        flags["continuation"] = reynolds_number(start) if start else 0.0
    progress: Parameters = {} if options.hasName("snes_monitor") else {"snes_aa_monitor": None}
    own = folder / CHECKPOINT
    progress |= {"snes_aa_checkpoint": str(own), "snes_aa_checkpoint_interval": CHECKPOINT_INTERVAL}
    checkpoint = Path(options.getString("snes_aa_checkpoint", str(own)))
    is_resumed = Path(options.getString("snes_aa_restart", "")).resolve() == checkpoint.resolve()
    interrupts.advice = partial(_how_to_resume, checkpoint, 0.0 if is_resumed else time.time())
    PETSc.Sys.Print(f"{model}: {', '.join(f'{k} = {v:g}' for k, v in flags.items())}")
    summary = solve_into(model, folder, flags, progress, earlier, for_paraview=True).summary
    if summary["converged"]:
        on_root(COMM, lambda: own.unlink(missing_ok=True))
    outcome = "converged" if summary["converged"] else f"FAILED ({summary['reason']})"
    PETSc.Sys.Print(
        f"{outcome} after {summary['iterations']} iterations and {summary['seconds']:.1f} s, "
        f"with {summary['dofs']:,} unknowns; the results are in {folder}"
    )
    return summary["converged"]


def _how_to_resume(checkpoint: Path, begun: float) -> str:
    if checkpoint.is_file() and checkpoint.stat().st_mtime >= begun:
        return f"To resume, add: -snes_aa_restart {shlex.quote(str(checkpoint))}"
    return "There is no checkpoint yet, so run it again"


def solve_into(
    model: str,
    folder: Path,
    flags: dict[str, Any],
    parameters: Parameters,
    start: fd.Function | None = None,
    notes: dict[str, Any] | None = None,
    for_paraview: bool = False,
) -> Result:
    """Run a model, and write its solution, picture, history and, last of all, its summary."""
    module = importlib.import_module(f"firedrake_models.{model}")
    # The plugin writes the history as it goes, so that an interrupted run leaves one too.
    parameters = {"snes_aa_history": str(folder / "history.csv"), **parameters}
    with replacing_results(folder):
        result = module.solve(**flags, parameters=parameters, start=start)
        if for_paraview:
            fd.VTKFile(str(folder / "solution.pvd")).write(*result.fields)
        _write(model, folder, flags, notes or {}, result)
    return result


def _write(
    model: str, folder: Path, flags: dict[str, Any], notes: dict[str, Any], result: Result
) -> None:
    history, summary = folder / "history.csv", folder / "summary.json"
    known = {"mirrored": flags.get("mirrored", False)}
    if "re" in flags:
        path = result.summary.get("path")
        known["re"] = path["parameter"] if path else flags["re"]
    save_solution(folder / "solution.h5", result.solution, model, flags["n"], **known)
    pictures.draw(model, result, folder / "solution.png")
    values = {"format": FORMAT, "model": model, **flags, **notes, **result.summary}

    def write() -> None:
        write_history(history, result.history)
        draft = summary.with_suffix(".partial")
        draft.write_text(json.dumps(_without_nan(values), indent=1) + "\n")
        draft.replace(summary)

    on_root(COMM, write)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN, and none of NumPy's types."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
