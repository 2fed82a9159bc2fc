"""Wall time on the full p-Laplace problem, to ‖w‖ < 1e-10: python -m benchmarks.time_to_solution

Every solver gets F(x) = x − g(x) for the same Picard map, with CHOLMOD.
"""

import argparse
import time
from typing import Any

from .markdown import heading, line
from .problems.models import plaplace
from .solvers import PLUGIN, Referee, perturbed_starts, run_snes

BUDGET = 300
SOLVERS: dict[str, dict[str, Any]] = {
    "snes-aa": PLUGIN,
    "PETSc ngmres": {"snes_type": "ngmres"},
    "PETSc anderson, m = 8": {"snes_type": "anderson", "snes_anderson_m": 8},
    "PETSc anderson": {"snes_type": "anderson"},
    "PETSc qn, Broyden": {"snes_type": "qn", "snes_qn_type": "broyden"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=256)
    parser.add_argument("--starts", type=int, default=3, help="the first, and perturbed ones")
    flags = parser.parse_args()
    g, start = plaplace(flags.n, 1.06)
    g(start)
    print(heading("solver", "evaluations", "seconds"))
    for name, options in SOLVERS.items():
        counts, seconds = [], []
        for guess in perturbed_starts(start, flags.starts):
            referee, started = Referee(g, BUDGET, rtol=0, atol=1e-10), time.perf_counter()
            run_snes(referee, guess, options).destroy()
            seconds.append(f"{time.perf_counter() - started:.1f}")
            counts.append(str(referee.solved_in or f"over {BUDGET}"))
            if counts[0].startswith("over"):
                break
        print(line(name, ", ".join(counts), ", ".join(seconds)), flush=True)


if __name__ == "__main__":
    main()
