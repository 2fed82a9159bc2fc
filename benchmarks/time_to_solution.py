"""Wall time on the full p-Laplace problem, to ‖w‖ < 1e-10: python -m benchmarks.time_to_solution

Every solver gets F(x) = x − g(x) for the same Picard map, with CHOLMOD. Only the last row has the
operator itself, which it needs in order to keep it.
"""

import argparse
import time
from fnmatch import fnmatch
from typing import Any

import numpy as np

from firedrake_models import plaplace as model
from firedrake_models.solving import run

from .maps.models import plaplace
from .maps.solvers import PLUGIN, Referee, perturbed_starts, run_snes
from .markdown import heading, line

BUDGET = 300
SOLVERS: dict[str, dict[str, Any]] = {
    "snes-aa": PLUGIN,
    "PETSc ngmres": {"snes_type": "ngmres"},
    "PETSc anderson, m = 8": {"snes_type": "anderson", "snes_anderson_m": 8},
    "PETSc anderson": {"snes_type": "anderson"},
    "PETSc qn, Broyden": {"snes_type": "qn", "snes_qn_type": "broyden"},
}


def lagged(n: int, guess: np.ndarray) -> tuple[str, str]:
    """The evaluations, most of them with a kept operator, and the seconds."""
    problem = model.problem(n)
    problem.u.dat.data_wo[:] = guess
    options = {"snes_aa_preset": "default", "snes_aa_lag": "auto"}
    result = run(
        problem, model.SOLVER_PARAMETERS | {"pc_factor_mat_solver_type": "cholmod"}, options
    )
    summary = result.summary
    count = summary["iterations"] + 1 if summary["converged"] else "failed"
    return str(count), f"{summary['seconds']:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=256)
    parser.add_argument("--starts", type=int, default=3, help="the first, and perturbed ones")
    parser.add_argument("--peers", default="*", metavar="PATTERN", help="only these peers")
    flags = parser.parse_args()
    g, start = plaplace(flags.n, 1.06)
    g(start)
    print(heading("solver", "evaluations", "seconds"))
    for name, options in SOLVERS.items():
        if options is not PLUGIN and not fnmatch(name, flags.peers):
            continue
        counts, seconds = [], []
        for guess in perturbed_starts(start, flags.starts):
            referee, started = Referee(g, BUDGET, rtol=0, atol=1e-10), time.perf_counter()
            run_snes(referee, guess, options).destroy()
            seconds.append(f"{time.perf_counter() - started:.1f}")
            counts.append(str(referee.solved_in or f"over {BUDGET}"))
            if counts[0].startswith("over"):
                break
        print(line(name, ", ".join(counts), ", ".join(seconds)), flush=True)
    runs = [lagged(flags.n, guess) for guess in perturbed_starts(start, flags.starts)]
    print(line("snes-aa, lag auto", *(", ".join(cells) for cells in zip(*runs, strict=True))))


if __name__ == "__main__":
    main()
