"""What each heuristic is worth: python -m benchmarks.ablation [--only PATTERN] [--size N]

Each is switched off in turn, and the outcomes are set beside those with all of them on. They are
kept in --out, so empty that after a change to the solver.
"""

import argparse
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from . import harness
from .harness import GROUPS, Job, stored
from .heuristics import HEURISTICS, RUNS
from .markdown import table
from .measure import Case, Outcome
from .tables import mean, ratios

ALL_ON = "all on"
# The problems that are named in a cell.
NAMED = 2


class Trial(NamedTuple):
    """One of `RUNS`, with these heuristics off."""

    off: tuple[str, ...]
    run: str
    size: int
    out: Path

    def jobs(self) -> list[tuple[Case, Job]]:
        name, solver = RUNS[self.run]
        group = GROUPS[name]
        size = self.size or group.sizes[1] if any(group.sizes) else 0
        folder = self.out / (" + ".join(self.off) or ALL_ON) / f"{name}-{size}"
        return [
            (case, Job(name, case.name, size, 1, str(folder / f"{case.name}.json"), [solver]))
            for case in group.cases
        ]

    def outcomes(self) -> dict[Case, Outcome]:
        found = {case: stored(Path(job.path)).get(job.solvers[0]) for case, job in self.jobs()}
        return {case: outcome for case, outcome in found.items() if outcome}


def run(trial: Trial) -> None:
    with ExitStack() as stack:
        for name in trial.off:
            for patch in HEURISTICS[name].patches:
                stack.enter_context(patch)
        for _, job in trial.jobs():
            if job.solvers[0] not in stored(Path(job.path)):
                harness.work(job)


def _names(cases: list[Case]) -> str:
    """Those that no rule was fitted to come first, and are marked."""
    cases = sorted(cases, key=lambda case: case.use == "fitted")
    aside = sum(case.use != "fitted" for case in cases)
    names = ", ".join(case.name for case in cases[:NAMED]) + ", …" * (len(cases) > NAMED)
    return f"{len(cases)} ({aside} †): {names}" if cases else ""


def row(trial: Trial) -> list[str]:
    off, on = trial.outcomes(), trial._replace(off=()).outcomes()
    lost = [case for case in on if on[case].is_right and not off[case].is_right]
    gained = [case for case in on if off[case].is_right and not on[case].is_right]
    changed = sum(off[case][:4] != on[case][:4] for case in on)
    every = [(off[case], on[case]) for case in on]
    aside = [(off[case], on[case]) for case in on if case.use != "fitted"]
    costs = [
        " / ".join(filter(None, (mean(ratios(pairs, cost)) for pairs in (every, aside))))
        for cost in ("jacobians", "residuals", "applications")
    ]
    seconds = mean(ratios(every, "seconds"))
    counts = f"{changed} of {len(on)}", _names(lost), _names(gained)
    return [" + ".join(trial.off), trial.run, *counts, *costs, seconds]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="PATTERN", help="these rules")
    parser.add_argument("--runs", default="*", metavar="PATTERN", help=f"of {', '.join(RUNS)}")
    parser.add_argument("--together", action="store_true", help="switch them all off at once")
    parser.add_argument("--size", type=float, default=0, help="by default, that of a quick run")
    parser.add_argument("--out", type=Path, default=Path("output/ablation"))
    parser.add_argument("--jobs", type=int, default=2, help="above 1, the times mean little")
    flags = parser.parse_args()
    names = [name for name in HEURISTICS if any(fnmatch(name, each) for each in flags.only)]
    trials = [
        Trial(off, each, round(flags.size), flags.out)
        for off in ([tuple(names)] if flags.together else [(name,) for name in names])
        for each in RUNS
        if fnmatch(each, flags.runs) and any(each in HEURISTICS[name].runs for name in off)
    ]
    if not trials:
        parser.error(f"nothing matches. The heuristics are: {', '.join(HEURISTICS)}")
    baselines = dict.fromkeys(trial._replace(off=()) for trial in trials)
    harness.run_all(run, [*baselines, *trials], flags.jobs)
    header = ["switched off", "on", "changed", "right answers lost", "gained"]
    header += ["Jacobians / †", "residuals / †", "PC applications / †", "seconds"]
    print(table(header, [row(trial) for trial in trials]))
    print("Costs are geometric means over those with all on, where both answers are right.")


if __name__ == "__main__":
    main()
