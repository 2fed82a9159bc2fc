"""Running a group's problems, and keeping each outcome, so that only what is missing is run."""

import json
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from . import forms, maps, ordinary, small, sweeps
from .forms import hierarchies, picard_maps, switch
from .measure import Case, Group, Outcome

GROUPS: dict[str, Group] = {
    "ordinary": ordinary.GROUP,
    "hard": forms.HARD,
    "small": small.GROUP,
    "sequences": forms.SEQUENCES,
    "applied": forms.APPLIED,
    "steady": forms.STEADY,
    "hierarchies": hierarchies.GROUP,
    "maps": maps.GROUP,
    "sweeps": sweeps.GROUP,
    "flows": picard_maps.FLOWS,
    "split": picard_maps.SPLIT,
    "switch": switch.GROUP,
}

# By the solver's name.
Outcomes = dict[str, Outcome]


class Job(NamedTuple):
    """Some solvers on one problem, whose outcomes are added to the file at ``path``."""

    group: str
    case: str
    size: int
    ranks: int
    path: str
    solvers: list[str]


def stored(path: Path) -> Outcomes:
    known = json.loads(path.read_text()) if path.exists() else {}
    return {solver: Outcome(**values) for solver, values in known.items()}


def work(job: Job) -> None:
    if job.ranks > MPI.COMM_WORLD.size:
        worker = ["mpiexec", "-n", str(job.ranks), sys.executable, "-m", __spec__.name]
        # os.environ lacks what MPI has set in this process, which would confuse mpiexec.
        subprocess.run([*worker, json.dumps(job)], check=True, env=os.environ)
        return
    case, path = case_named(job.group, job.case), Path(job.path)
    outcomes = stored(path)
    for solver in job.solvers:
        if outcome := case.run(solver, job.size):
            outcomes[solver] = outcome
        if MPI.COMM_WORLD.rank == 0:
            values = {name: each._asdict() for name, each in outcomes.items()}
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".partial").write_text(json.dumps(values, indent=1))
            path.with_suffix(".partial").replace(path)


def case_named(group: str, name: str) -> Case:
    return next(case for case in GROUPS[group].cases if case.name == name)


def run_all(function: Callable[[Any], None], tasks: Iterable[Any], processes: int) -> None:
    """With more than one process, the counts stand but the times do not."""
    if processes == 1:
        for task in tasks:
            function(task)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(function, tasks))


if __name__ == "__main__":
    work(Job(*json.loads(sys.argv[1])))
