"""Plots of convergence histories."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpi4py import MPI

from snes_aa import Record, SetupError, on_root, read_history

Histories = Mapping[str, Sequence[Record]]

LABELS = {
    "residual_norm": "residual ‖w‖",
    "effective_depth": "effective depth",
    "gain": "gain θ",
}


def draw_curves(axes: Axes, histories: Histories, quantity: str) -> None:
    """One curve for each history. Circles mark Newton's steps, which have no depth or gain."""
    is_residual = quantity == "residual_norm"
    for label, records in histories.items():
        shown = [r for r in records if is_residual or r.phase in ("picard", "anderson")]
        newton = [record.phase in ("newton", "homotopy") for record in shown]
        axes.plot(
            [record.iteration for record in shown],
            [getattr(record, quantity) for record in shown],
            label=label,
            linewidth=1.2 if is_residual else 0.8,
            drawstyle="steps-mid" if "depth" in quantity else "default",
            marker="o" if any(newton) else "",
            markersize=3,
            markevery=newton or None,
        )
    axes.set(xlabel="iteration", ylabel=LABELS[quantity])
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.grid(alpha=0.3)
    if quantity == "gain":
        axes.set_ylim(0, 1.02)
    elif not is_residual:
        axes.update_datalim([(0, 0)])
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    elif any(record.residual_norm > 0 for records in histories.values() for record in records):
        axes.set_yscale("log", nonpositive="mask")


def draw_overview(panels: Sequence[Axes], histories: Histories) -> None:
    """The residual, the effective depth and the gain."""
    for axes, quantity in zip(panels, ("residual_norm", "effective_depth", "gain"), strict=True):
        draw_curves(axes, histories, quantity)
    if len(histories) > 1:
        # Matplotlib would hide a name that begins with _, and read one with $ as mathematics.
        legend = panels[0].legend(panels[0].get_lines(), list(histories), fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def plot_files(paths: Sequence[Path], picture: Path) -> None:
    """Compare history files, or the output folders that hold them."""

    def plot() -> None:
        files = [path / "history.csv" if path.is_dir() else path for path in paths]
        common = os.path.commonpath([file.absolute().parent for file in files])
        histories = {}
        figure = Figure(figsize=(13, 4), layout="constrained")
        try:
            for file in files:
                name = os.path.relpath(file, common).removesuffix("/history.csv")
                if not (solves := read_history(file)):
                    raise ValueError(f"{file} holds no iterations")
                for number, records in enumerate(solves):
                    histories[f"{name}, solve {number}" if len(solves) > 1 else name] = records
            draw_overview(figure.subplots(1, 3), histories)
            save(figure, picture)
        except ValueError as error:
            raise SetupError(str(error)) from None
        print(f"wrote {picture}")

    on_root(MPI.COMM_WORLD, plot)
