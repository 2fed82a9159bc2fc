"""The performance profile of the fixed-point problems."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..tables import Row
from .solvers import OURS, PEERS


def _evaluations(row: Row, solver: str) -> float:
    outcome = row.outcomes.get(solver)
    return outcome.residuals if outcome and outcome.is_right else math.inf


def draw(rows: list[Row], solvers: list[str], path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    columns = {name: np.array([_evaluations(row, name) for row in rows]) for name in solvers}
    fewest, aside = np.min(list(columns.values()), 0), np.array([row.is_aside for row in rows])
    factors = np.geomspace(1, 16, 400)
    groups = {"families used in tuning": ~aside, "families set aside": aside}
    for axes, (title, chosen) in zip(
        figure.subplots(1, 2, sharey=True), groups.items(), strict=True
    ):
        for name in solvers if chosen.any() else ():
            counts, family = columns[name][chosen, None], name.split(",")[0]
            share = (np.isfinite(counts) & (counts <= factors * fewest[chosen, None])).mean(axis=0)
            colour = "black" if family == OURS else f"C{list(PEERS).index(family)}"
            style = {
                "linewidth": 2.5 if name == OURS else 1.3,
                "linestyle": "--" if "," in name else "-",
            }
            axes.plot(factors, share, label=name, color=colour, **style)  # type: ignore[arg-type]
        axes.set(title=title, xscale="log", xlabel="evaluations / the fewest of any solver")
        axes.set(ylim=(0, 1.02), ylabel="share of problems solved")
        axes.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
        axes.minorticks_off()
        axes.label_outer()
        axes.grid(alpha=0.3)
    handles = max(
        (axes.get_legend_handles_labels() for axes in figure.axes), key=lambda h: len(h[0])
    )
    figure.legend(*handles, loc="outside right center")
    figure.savefig(path, dpi=100)
