"""Whether the diagnosis names each fault: python -m benchmarks.broken [--only PATTERN] [--show]"""

import argparse
import logging
from fnmatch import fnmatch

from firedrake.petsc import PETSc

from ..markdown import table
from . import BROKEN


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these problems")
    parser.add_argument("--show", action="store_true", help="print each report")
    parser.add_argument("--tuning", action="store_true", help="leave out those set aside")
    flags = parser.parse_args()
    logging.getLogger("snes_aa").disabled = not flags.show
    rows = []
    for name, (run, cause, is_aside) in BROKEN.items():
        if fnmatch(name, flags.only) and not (is_aside and flags.tuning):
            found = run()
            named = found.cause.name if found else "it converged"
            operators = sum(attempt.operators for attempt in found.attempts) if found else ""
            is_right = "yes" if named == cause.name else "–" if named == "UNKNOWN" else "no"
            rows.append([name + " †" * is_aside, cause.name, named, is_right, str(operators)])
    PETSc.Sys.Print(table(["problem", "fault", "named", "right", "operators"], rows))


if __name__ == "__main__":
    main()
