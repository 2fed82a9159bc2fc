"""Who finds the physical solution: python -m benchmarks.right_answers {problems,small}

Results are kept in --out, so a second run does only what is missing.
"""

import argparse
import inspect
import json
import warnings
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from snes_aa import SolverWarning

from .. import small_systems
from ..against_newton import report, steady
from ..markdown import table
from . import aside, small, tuning
from .judging import Judged, is_minimum
from .solvers import SOLVERS, Outcome, outcome

SIZE = 2000
# Of the steady problems, these have an energy with several stationary points.
ENERGIES = ("drooping_beam", "allen_cahn", "sheared_block_3d", "ginzburg_landau")


def _steady(name: str) -> Judged:
    problem = getattr(steady, name)(SIZE)
    return Judged(problem, lambda: name not in ENERGIES or is_minimum(problem))


def problems() -> dict[str, Callable[[], Judged]]:
    found: dict[str, Callable[[], Judged]] = {
        name: partial(_steady, name) for name, *_ in report.PROBLEMS["steady"]
    }
    for module, mark in ((tuning, ""), (aside, " †")):
        for name, build in vars(module).items():
            if inspect.isfunction(build) and build.__module__ == module.__name__:
                found[name + mark] = build
    return found


def _problems_table(only: str, solvers: list[str], out: Path) -> str:
    rows: dict[str, list[Outcome]] = {}
    for name, build in problems().items():
        if not fnmatch(name, only):
            continue
        path = out / f"{name.split()[0]}.json"
        known = json.loads(path.read_text()) if path.exists() else {}
        for solver in solvers:
            known[solver] = known.get(solver) or outcome(build, solver)
            path.write_text(json.dumps(known))
        rows[name] = [Outcome(*known[solver]) for solver in solvers]
    cells = [
        [name, *(str(count) if verdict == "right" else verdict for verdict, count in row)]
        for name, row in rows.items()
    ]
    for title, verdict, mark in (
        ("right", "right", ""),
        ("right †", "right", "†"),
        ("wrong", "wrong", ""),
    ):
        chosen = [row for name, row in rows.items() if mark in name]
        counts = (sum(row[n].verdict == verdict for row in chosen) for n in range(len(solvers)))
        cells.append([f"**{title}**, of {len(chosen)}", *map(str, counts)])
    return table(["problem", *solvers], cells)


def _small_table(only: str, solvers: list[str]) -> str:
    warnings.simplefilter("ignore", SolverWarning)
    cases = [case[1:] for case in small_systems.cases() if fnmatch(case[0], only)]
    counts = [sum(small.solves(solver, *case) for case in cases) for solver in solvers]
    return table(["", *solvers], [[f"solved, of {len(cases)}", *map(str, counts)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("problems", "small"))
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these problems")
    parser.add_argument("--solvers", default="*", metavar="PATTERN", help="only these solvers")
    parser.add_argument("--out", type=Path, default=Path("output/right-answers"))
    flags = parser.parse_args()
    solvers = [*SOLVERS, "hybr"] if flags.kind == "small" else [*SOLVERS]
    solvers = [solver for solver in solvers if fnmatch(solver, flags.solvers)]
    if flags.kind == "small":
        print(_small_table(flags.only, solvers))
    else:
        flags.out.mkdir(parents=True, exist_ok=True)
        print(_problems_table(flags.only, solvers, flags.out))


if __name__ == "__main__":
    main()
