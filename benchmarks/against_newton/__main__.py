"""Wall time beside Newton's: python -m benchmarks.against_newton {sequences,steady} [--size N]

Each problem runs in a process of its own, on its own number of ranks. Results are kept, so a second
run does only what is missing.
"""

import argparse
import json
import os
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

from . import report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("sequences", "steady"))
    parser.add_argument("--size", type=float, default=1e4, help="roughly, the unknowns")
    parser.add_argument("--out", type=Path, default=Path("output/against-newton"))
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these problems")
    parser.add_argument("--redo", default="", metavar="PATTERN", help="run these solvers afresh")
    parser.add_argument("--others", action="store_true", help="also qn, Picard and lags by hand")
    parser.add_argument(
        "--best-from",
        "--lags-from",
        type=float,
        metavar="SIZE",
        help="try only the peers that were fastest at that size",
    )
    flags = parser.parse_args()

    def path_of(name: str, size: float) -> Path:
        return flags.out / f"{flags.kind}-{size:.0f}" / f"{name}.json"

    rows, others = [], report.OTHERS[flags.kind] * flags.others
    for name, ranks, is_aside in report.PROBLEMS[flags.kind]:
        if not fnmatch(name, flags.only):
            continue
        peers = [*report.newtons(name), *others]
        if flags.best_from:
            runs = json.loads(path_of(name, flags.best_from).read_text())
            winners = (report.fastest(runs, group) for group in (report.NEWTONS, others))
            peers = [winner for winner in winners if winner]
        solvers = [report.OURS, *peers]
        (path := path_of(name, flags.size)).parent.mkdir(parents=True, exist_ok=True)
        known = json.loads(path.read_text()) if path.exists() else {}
        if missing := [s for s in solvers if s not in known or fnmatch(s, flags.redo)]:
            launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
            worker = [sys.executable, "-m", f"{__package__}.running", flags.kind, name]
            arguments = [f"{flags.size:.0f}", str(path), *missing]
            # os.environ lacks what MPI has set in this process, which would confuse mpiexec.
            subprocess.run([*launcher, *worker, *arguments], check=True, env=os.environ)
        rows.append(report.Row(name, ranks, is_aside, json.loads(path.read_text())))
    if not rows:
        parser.error(f"no problem matches {flags.only}")
    print(report.comparison(rows, others))


if __name__ == "__main__":
    main()
