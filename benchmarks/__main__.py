"""Right answers, work and time, beside the peers': python -m benchmarks [GROUP ...] [--quick]

Outcomes are kept in --out, so a second run does only what is missing.
"""

import argparse
from fnmatch import fnmatch
from pathlib import Path

from . import harness, tables
from .harness import GROUPS, Job, stored
from .maps import profile
from .measure import Case, Group


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, one rank and one peer")
    parser.add_argument("--size", type=float, help="roughly, the unknowns")
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these problems")
    parser.add_argument("--peers", default="*", metavar="PATTERN", help="only these peers")
    parser.add_argument("--redo", default="", metavar="PATTERN", help="run these solvers afresh")
    parser.add_argument("--others", action="store_true", help="also the less usual solvers")
    parser.add_argument(
        "--best-from", type=float, metavar="SIZE", help="only the peer that was best at that size"
    )
    parser.add_argument("--jobs", type=int, default=1, help="above 1, the times mean little")
    flags = parser.parse_args()
    for name in set(flags.groups) - GROUPS.keys():
        parser.error(f"there is no group {name}. Allowed: {', '.join(GROUPS)}")
    flags.groups = [name for name in flags.groups or GROUPS if cases_of(GROUPS[name], flags)]
    if not flags.groups:
        parser.error(f"no problem matches {flags.only}")
    return flags


def cases_of(group: Group, flags: argparse.Namespace) -> list[Case]:
    return [case for case in group.cases if fnmatch(case.name, flags.only)]


def report(name: str, flags: argparse.Namespace) -> str:
    group, jobs = GROUPS[name], []
    size = round(flags.size or group.sizes[flags.quick]) if any(group.sizes) else 0
    peers = [*(group.peers[:1] if flags.quick else group.peers), *group.others * flags.others]
    peers = [peer for peer in peers if fnmatch(peer, flags.peers)]

    def path_of(case: Case, size: float) -> Path:
        return flags.out / f"{name}-{size:.0f}" / f"{case.name}.json"

    for case in (cases := cases_of(group, flags)):
        solvers, path = [*group.ours, *peers], path_of(case, size)
        if flags.best_from:
            best = tables.best(stored(path_of(case, flags.best_from)), peers, group.cost)
            solvers = [*group.ours, *filter(None, [best])]
        known, ranks = stored(path), 1 if flags.quick else case.ranks
        if missing := [each for each in solvers if each not in known or fnmatch(each, flags.redo)]:
            jobs.append(Job(name, case.name, size, ranks, str(path), missing))
    harness.run_all(harness.work, jobs, flags.jobs)
    rows = [tables.Row(case, stored(path_of(case, size))) for case in cases]
    if name == "maps":
        profile.draw(rows, [*group.ours, *peers], flags.out / "profile.png")
    return f"## {name}\n\n{tables.all_tables(group, rows, peers)}"


def main() -> None:
    flags = arguments()
    for name in flags.groups:
        print(text := report(name, flags), flush=True)
        (flags.out / f"{name}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
