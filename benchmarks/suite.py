"""Count map evaluations on the suite: python -m benchmarks.suite [--out DIR]

Results are kept problem by problem, so a second run does only what is missing.
"""

import argparse
import json
import math
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import Any

from . import report, solvers
from .problems import SUITE, Case

# Depths that serve these peers better than their defaults. KINSOL's default is no acceleration.
DEPTHS = {"PETSc anderson": (10,), "KINSOL": (2, 10)}
STARTS = 3
# Each differs from the defaults in one way, to show what earns its place.
VARIANTS: dict[str, dict[str, Any]] = {
    "target any": {"target": "any"},
    "no recovery": {"recovery": False},
    "no penalty, depth 10": {"depth_policy": "constant", "depth": 10},
    "no penalty, unbounded depth": {"depth_policy": "unbounded"},
}


def entrants(variants: bool) -> dict[str, Any]:
    table: dict[str, Any] = {report.OURS: solvers.ours}
    for name, peer in solvers.PEERS.items():
        table[name] = partial(peer, depth=None)
        for depth in DEPTHS.get(name, ()):
            table[f"{name}, m = {depth}"] = partial(peer, depth=depth)
    for name, options in VARIANTS.items() if variants else ():
        table[f"{report.OURS}, {name}"] = partial(solvers.ours, **options)
    return table


def run_case(case: Case, folder: Path, variants: bool, redo: str) -> dict[str, float]:
    """The median evaluations of each entrant. Infinity marks a failure."""
    path = folder / f"{case.name}.json"
    counts = json.loads(path.read_text()) if path.exists() else {}
    g, start = case.build(**case.arguments)
    starts = solvers.perturbed_starts(start, STARTS if case.chaotic else 1)
    answer = solvers.plain_limit(g, start) if case.has_others else None
    for name, solver in entrants(variants).items():
        if name not in counts or fnmatch(name, redo):
            referees = [(solvers.Referee(g, answer=answer), guess) for guess in starts]
            for referee, guess in referees:
                solver(referee, guess)
            counts[name] = statistics.median(r.solved_in or math.inf for r, _ in referees)
            path.with_suffix(".partial").write_text(json.dumps(counts))
            path.with_suffix(".partial").replace(path)
    print(f"{case.name}: {counts[report.OURS]}", flush=True)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output/suite"))
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these problems")
    parser.add_argument("--redo", default="", metavar="PATTERN", help="run these solvers afresh")
    parser.add_argument("--variants", action="store_true", help="also run our other options")
    parser.add_argument("--jobs", type=int, default=2)
    flags = parser.parse_args()
    if not (cases := [case for case in SUITE if fnmatch(case.name, flags.only)]):
        parser.error(f"no problem matches {flags.only}")
    (folder := flags.out / "counts").mkdir(parents=True, exist_ok=True)
    work = partial(run_case, folder=folder, variants=flags.variants, redo=flags.redo)
    with ProcessPoolExecutor(flags.jobs, multiprocessing.get_context("spawn")) as pool:
        counts = list(pool.map(work, cases))
    print(report.write(cases, counts, flags.out))


if __name__ == "__main__":
    main()
