"""Running the paper's experiments, and drawing their figures."""

import gc
import json
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from matplotlib.figure import Figure

from snes_aa import SetupError, on_root, read_history

from .experiments import Panel, Run, study_of
from .folder import CHECKPOINT
from .history_plots import draw_curves, save
from .output import CHECKPOINT_INTERVAL, COMM, solve_into


def reproduce(
    model: str,
    out: Path,
    n: int | None,
    quick: bool,
    only: str,
    petsc_options: list[str],
    like_paper: bool = False,
) -> None:
    """Do the runs that ``out`` does not yet hold. One that fails to converge is a result too."""
    study = study_of(model, like_paper)
    n = study.size(n, quick)
    max_it = study.quick_max_it if quick else study.max_it
    variant = "-like-paper" if like_paper else ""
    folder = out / f"{model}{variant}-{'quick' if quick else f'n{n}'}"
    chosen = [run for run in study.runs if fnmatch(run.name, only)]
    if not chosen:
        names = ", ".join(run.name for run in study.runs)
        raise SetupError(f"--only {only} matches no run. The runs are {names}")

    def recipe(run: Run) -> dict[str, Any]:
        options = {"depth_policy": "constant", **run.options}
        parameters = {f"snes_aa_{name}": value for name, value in options.items()}
        parameters["snes_max_it"] = min(max_it, run.max_it)
        return {"parameters": parameters, "petsc_options": petsc_options}

    def finished(run: Run) -> dict[str, Any] | None:
        return _summary(folder / run.name, recipe(run))

    for number, run in enumerate(chosen, 1):
        PETSc.Sys.Print(f"[{number}/{len(chosen)}] {run.name}: ", end="")
        summary = on_root(COMM, lambda run=run: finished(run))  # type: ignore[misc]
        note = "already done, " if summary else ""
        if not summary:
            PETSc.Sys.Print(f"running; follow it in {folder / run.name / 'history.csv'}")
            summary = _run(model, folder / run.name, {"n": n, **run.flags}, recipe(run))
            # The next run needs the memory of this one's factors and history.
            gc.collect()
            PETSc.garbage_cleanup(COMM)
            note = "    "
        outcome = "converged" if summary["converged"] else f"failed ({summary['reason']})"
        PETSc.Sys.Print(
            f"{note}{outcome} after {summary['iterations']} iterations, {summary['seconds']:.0f} s"
        )

    def draw() -> None:
        done = {run.name for run in study.runs if finished(run)}
        for name, rows in study.figures.items():
            path = folder / f"{model}-{name}.png"
            if _draw_figure(rows, folder, done, path):
                print(f"wrote {path}", flush=True)

    on_root(COMM, draw)


def _run(model: str, folder: Path, flags: dict[str, Any], recipe: dict[str, Any]) -> dict[str, Any]:
    """Go on from the checkpoint of an interrupted run, if it had these same options."""
    checkpoint, stamp = folder / CHECKPOINT, folder / "recipe.json"

    def can_resume() -> bool:
        folder.mkdir(parents=True, exist_ok=True)
        if not (stamp.is_file() and stamp.read_text() == json.dumps(recipe)):
            checkpoint.unlink(missing_ok=True)
            stamp.write_text(json.dumps(recipe))
        return checkpoint.is_file()

    def tidy() -> None:
        for file in (checkpoint, stamp):
            file.unlink(missing_ok=True)

    # Some of a study's runs are there to fail, so they need no diagnosis.
    parameters: dict[str, Any] = {"snes_aa_diagnose": "off", "snes_aa_checkpoint": str(checkpoint)}
    parameters["snes_aa_checkpoint_interval"] = CHECKPOINT_INTERVAL
    if on_root(COMM, can_resume):
        PETSc.Sys.Print(f"    resuming from {checkpoint}")
        parameters["snes_aa_restart"] = str(checkpoint)
    result = solve_into(model, folder, flags, parameters | recipe["parameters"], notes=recipe)
    on_root(COMM, tidy)
    return result.summary


def _summary(folder: Path, recipe: dict[str, Any]) -> dict[str, Any] | None:
    """A run's summary, if it was finished with these same options."""
    try:
        summary = json.loads((folder / "summary.json").read_text())
        (records,) = read_history(folder / "history.csv")
    except (OSError, ValueError):
        return None
    is_whole = len(records) == summary["iterations"] + 1
    return summary if is_whole and all(summary.get(key) == recipe[key] for key in recipe) else None


def _draw_figure(rows: list[list[Panel]], folder: Path, done: set[str], path: Path) -> bool:
    """Draw the panels that have a finished run, and say whether there is one."""
    rows = [[p for p in row if any(run.name in done for run in p.runs)] for row in rows]
    if not (rows := [row for row in rows if row]):
        return False
    height = 4 if rows[0][0].quantity == "residual_norm" else 2.6
    figure = Figure(figsize=(12, height * len(rows)), layout="constrained")
    for strip, row in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
        panels = strip.subplots(1, len(row), sharey=True, squeeze=False).flat
        for axes, panel in zip(panels, row, strict=True):
            runs = [run for run in panel.runs if run.name in done]
            histories = {
                run.label: read_history(folder / run.name / "history.csv")[0] for run in runs
            }
            draw_curves(axes, histories, panel.quantity)
            axes.set_title(panel.title)
            axes.label_outer()
            if panel.quantity == "residual_norm":
                axes.legend(fontsize="small")
    save(figure, path)
    return True
