"""The problems and solvers by name, and the tables. Nothing here starts MPI."""

import math
from statistics import geometric_mean
from typing import Any, NamedTuple

from ..markdown import table

OURS, NEWTON, BT, QN, PICARD = "snes-aa", "newtonls", "bt", "qn", "derived Picard"
EW = "bt, Eisenstat–Walker"
NEWTONS = [NEWTON, BT, EW]
LAGS = {"jacobian": (2, 4, 8, 16), "preconditioner": (4, 16, 64)}
LAGGED = [f"{what} {lag}" for what, lags in LAGS.items() for lag in lags]
OTHERS = {"sequences": [QN, *LAGGED], "steady": [QN, PICARD]}
# A problem whose name ends so has a Krylov solver.
KRYLOV = ("mg", "pcd", "fieldsplit")
# Each with its number of ranks, and whether it was set aside until the rules were fixed.
PROBLEMS = {
    "sequences": [
        ("heat", 1, False),
        ("heat_3d_gamg", 2, False),
        ("cahn_hilliard", 1, False),
        ("allen_cahn_mg", 1, False),
        ("beam_3d", 1, False),
        ("unsteady_cavity", 2, False),
        ("burgers", 2, False),
        ("soil_3d", 1, False),
        ("softening_plate_gamg", 1, False),
        ("plastic_cycle", 1, False),
        ("wetting_front", 1, False),
        ("contact", 1, False),
        ("ice_sheet", 1, False),
        ("iron_core_mg", 1, False),
        ("cavity_pcd", 1, False),
        ("thin_film", 1, True),
        ("sea_ice", 1, True),
        ("electrolyte", 1, True),
        ("moving_obstacle", 1, True),
        ("convection_fieldsplit", 1, True),
        ("radiation_mg", 1, True),
        ("invasion_3d_gamg", 2, True),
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
        ("ice_slab", 1, False),
        ("porous_medium", 1, False),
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

    def ratio(self, solvers: list[str]) -> float:
        return self.seconds(OURS) / self.seconds(fastest(self.runs, solvers) or "")

    def cell(self, solver: str) -> str:
        """Seconds, with a star if the answer is another solution than ours."""
        if not (seconds := self.seconds(solver)) < math.inf:
            return "fails" if seconds == math.inf else "–"
        ours, theirs = self.runs[OURS], self.runs[solver]
        is_same = math.isclose(ours["size"], theirs["size"], rel_tol=SAME)
        return f"{seconds:.2f}" + " *" * (ours["seconds"] < math.inf and not is_same)


def newtons(problem: str) -> list[str]:
    """With a direct solver, Eisenstat and Walker's rule changes nothing."""
    return NEWTONS if problem.endswith(KRYLOV) else [NEWTON, BT]


def fastest(runs: Runs, solvers: list[str]) -> str | None:
    tried = (name for name in solvers if name in runs)
    return min(tried, key=lambda name: runs[name]["seconds"], default=None)


def _summary(rows: list[Row], title: str, solvers: list[str]) -> list[str]:
    """Over the problems that both solve."""
    ratios = {row.name: row.ratio(solvers) for row in rows}
    rows = [row for row in rows if 0 < ratios[row.name] < math.inf]
    groups = {
        "all": rows,
        "those set aside": [row for row in rows if row.is_aside],
        "those with Krylov solvers": [row for row in rows if row.name.endswith(KRYLOV)],
    }
    return [
        f"Our time over {title}, on {words}: {geometric_mean(ours):.2f}, at worst {max(ours):.2f}."
        for words, group in groups.items()
        if (ours := [ratios[row.name] for row in group])
    ]


def comparison(rows: list[Row], others: list[str]) -> str:
    """Each problem's baseline is its fastest Newton. Of ``others``, the fastest is shown too."""
    header = ["problem", "unknowns", "ranks", OURS, "baseline", "which", "ratio", "operators"]
    header += ["its operators", "MiB more", *["best other", "which"] * bool(others)]
    cells = []
    for row in rows:
        best, ours, ratio = str(fastest(row.runs, NEWTONS)), row.runs[OURS], row.ratio(NEWTONS)
        theirs, line = row.runs[best], [*row.label, str(row.ranks), row.cell(OURS), row.cell(best)]
        if theirs["seconds"] < math.inf:
            counts = ours["operators"], theirs["operators"], round(ours["mib"] - theirs["mib"])
            line += [best, f"{ratio:.2f}", *map(str, counts)]
        else:
            line += ["", "", str(ours["operators"]), "", ""]
        if others:
            other = fastest(row.runs, others) or ""
            line += [row.cell(other), other]
        cells.append(line)
    means = _summary(rows, "the baseline", NEWTONS) + _summary(rows, "the best other", others)
    return "\n".join([table(header, cells), *means])
