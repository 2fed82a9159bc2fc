"""The suite's tables and performance profile."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .markdown import table
from .problems import Case
from .solvers import PEERS

OURS = "snes-aa"
Columns = dict[str, np.ndarray]


def best_depths(columns: Columns) -> list[str]:
    """For each peer, the one depth that solves the most, and then with the fewest evaluations."""

    def merit(name: str) -> tuple[int, float]:
        solved = np.isfinite(columns[name])
        return -solved.sum(), np.log(columns[name][solved]).sum()

    depths = ([name for name in columns if name.startswith(f"{peer}, m")] for peer in PEERS)
    return [min(names, key=merit) for names in depths if names]


def summary(columns: Columns, names: list[str], aside: np.ndarray) -> str:
    def cells(name: str, chosen: np.ndarray) -> list[str]:
        ours, theirs = columns[OURS][chosen], columns[name][chosen]
        both = np.isfinite(ours) & np.isfinite(theirs)
        ratio = f"{np.exp(np.log(ours[both] / theirs[both]).mean()):.2f}" if both.any() else "–"
        return [str(np.isfinite(theirs).sum()), "" if name == OURS else ratio]

    groups = {"all": aside | ~aside, "tuning": ~aside, "set aside": aside}
    header = [h for g, c in groups.items() for h in (f"solved, {g} ({c.sum()})", "ratio")]
    rows = [[name, *(cell for c in groups.values() for cell in cells(name, c))] for name in names]
    return table(["solver", *header], rows)


def draw_profile(columns: Columns, names: list[str], aside: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    fewest = np.min([columns[name] for name in names], axis=0)
    factors = np.geomspace(1, 16, 400)
    groups = {"families used in tuning": ~aside, "families set aside": aside}
    for axes, (title, chosen) in zip(
        figure.subplots(1, 2, sharey=True), groups.items(), strict=True
    ):
        for name in names if chosen.any() else ():
            counts, peer = columns[name][chosen, None], name.split(",")[0]
            share = (np.isfinite(counts) & (counts <= factors * fewest[chosen, None])).mean(axis=0)
            colour = "black" if name == OURS else f"C{list(PEERS).index(peer)}"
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


def write(cases: list[Case], counts: list[dict[str, float]], folder: Path) -> str:
    """Write results.md and profile.png, and return the tables."""
    shared = [name for name in counts[0] if all(name in row for row in counts)]
    columns = {name: np.array([row[name] for row in counts], float) for name in shared}
    aside = np.array([case.set_aside for case in cases])
    names = [OURS, *PEERS, *best_depths(columns)]
    rows = [
        [case.name + " †" * case.set_aside, *(f"{row[n]:g}".replace("inf", "–") for n in names)]
        for case, row in zip(cases, counts, strict=True)
    ]
    tables = [summary(columns, names, aside), table(["problem", *names], rows)]
    if variants := [name for name in columns if name.startswith(f"{OURS},")]:
        tables.append(summary(columns, [OURS, *variants], aside))
    (folder / "results.md").write_text(text := "\n".join(tables), encoding="utf-8")
    draw_profile(columns, names, aside, folder / "profile.png")
    return text
