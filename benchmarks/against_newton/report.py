"""The problems and solvers by name, and the tables. Nothing here starts MPI."""

import math
from statistics import geometric_mean
from typing import Any, NamedTuple

from ..markdown import table

OURS, NEWTON, BT, QN, PICARD = "snes-aa", "newtonls", "bt", "qn", "derived Picard"
LAGS = {"jacobian": (2, 4, 8, 16), "preconditioner": (4, 16, 64)}
LAGGED = [f"{what} {lag}" for what, lags in LAGS.items() for lag in lags]
ENTRANTS = {"sequences": [OURS, NEWTON, BT, QN, *LAGGED], "steady": [OURS, NEWTON, BT, QN, PICARD]}
# Each with its number of ranks, and whether it was set aside until the rules were fixed.
PROBLEMS = {
    "sequences": [
        ("heat", 1, False),
        ("heat_3d_gamg", 2, False),
        ("cahn_hilliard", 1, False),
        ("allen_cahn_mg", 1, False),
        ("beam_3d", 1, False),
        ("unsteady_cavity", 2, False),
        ("burgers", 2, True),
        ("soil_3d", 1, True),
        ("softening_plate_gamg", 1, True),
    ],
    "steady": [
        ("cavity_1000", 1, False),
        ("cavity_3000", 1, False),
        ("heated_cavity", 1, False),
        ("bingham_duct", 1, False),
        ("bingham_cavity", 1, False),
        ("p_laplace_6", 1, False),
        ("p_laplace_1_2", 1, False),
        ("exponential_conductivity", 1, False),
        ("drooping_beam", 1, False),
        ("allen_cahn", 1, False),
        ("sudden_expansion", 1, True),
        ("porous_convection", 1, True),
        ("ice_slab", 1, True),
        ("porous_medium", 1, True),
        ("sheared_block_3d", 1, True),
        ("ginzburg_landau", 1, True),
    ],
}
# Two answers are the same if their norms agree so well.
SAME = 1e-5

Runs = dict[str, dict[str, Any]]


class Row(NamedTuple):
    name: str
    ranks: int
    is_aside: bool
    runs: Runs

    @property
    def label(self) -> list[str]:
        return [self.name + " †" * self.is_aside, f"{self.runs[OURS]['unknowns']:,}"]

    def seconds(self, solver: str) -> float:
        return self.runs[solver]["seconds"] if solver in self.runs else math.nan

    def cell(self, solver: str) -> str:
        """Seconds, with a star if the answer is another solution than ours."""
        if not (seconds := self.seconds(solver)) < math.inf:
            return "fails" if seconds == math.inf else "–"
        ours, theirs = self.runs[OURS], self.runs[solver]
        is_same = math.isclose(ours["size"], theirs["size"], rel_tol=SAME)
        return f"{seconds:.2f}" + " *" * (ours["seconds"] < math.inf and not is_same)


def best_lagged(runs: Runs) -> str:
    return min((name for name in LAGGED if name in runs), key=lambda name: runs[name]["seconds"])


def _means(rows: list[Row], title: str, ratios: list[float]) -> str:
    def mean(wanted: tuple[bool, ...]) -> str:
        pairs = zip(rows, ratios, strict=True)
        chosen = [ratio for row, ratio in pairs if row.is_aside in wanted and 0 < ratio < math.inf]
        return f"{geometric_mean(chosen):.2f}" if chosen else "–"

    return f"Our time over {title}: {mean((False, True))}, and {mean((True,))} on those set aside."


def sequences(rows: list[Row]) -> str:
    header = ["problem", "unknowns", "ranks", OURS, NEWTON, BT, QN, "best lagged", "its lag"]
    header += ["÷ newtonls", "operators", "Newton's", "MiB more"]
    cells, over_newton, over_lagged = [], [], []
    for row in rows:
        best, ours, newton = best_lagged(row.runs), row.runs[OURS], row.runs[NEWTON]
        over_newton.append(ours["seconds"] / newton["seconds"])
        over_lagged.append(ours["seconds"] / row.seconds(best))
        times = [*map(row.cell, (OURS, NEWTON, BT, QN, best)), best, f"{over_newton[-1]:.2f}"]
        counts = [ours["operators"], newton["operators"], round(ours["mib"] - newton["mib"])]
        cells.append([*row.label, str(row.ranks), *times, *map(str, counts)])
    means = _means(rows, NEWTON, over_newton), _means(rows, "the best lagged", over_lagged)
    lines = [table(header, cells), *means]
    if everywhere := [name for name in LAGGED if all(row.seconds(name) < math.inf for row in rows)]:
        one = min(everywhere, key=lambda name: geometric_mean(row.seconds(name) for row in rows))
        ratios = [row.seconds(OURS) / row.seconds(one) for row in rows]
        lines.append(_means(rows, f"the one lag that is best on all, {one}", ratios))
    return "\n".join(lines)


def steady(rows: list[Row]) -> str:
    solvers = ENTRANTS["steady"]
    cells = [[*row.label, *map(row.cell, solvers)] for row in rows]
    solved = (sum(row.seconds(solver) < math.inf for row in rows) for solver in solvers)
    cells.append(["solved", "", *map(str, solved)])
    ratios = [row.seconds(OURS) / row.seconds(BT) for row in rows]
    return "\n".join([table(["problem", "unknowns", *solvers], cells), _means(rows, BT, ratios)])
