"""What a direct solver's work costs, whichever host has it. These were fitted on the sequences."""

import math

# Assembling a matrix, in evaluations of F.
ASSEMBLY = 3.5
# With a direct solver the unit is a step, which is a residual and a back-solve, or this many F.
DIRECT_STEP = 3
# A factorisation costs one step for so many entries in each row of its factors.
FILL = 28
# It counts as no less than this. A rebuild at every step leaves Anderson no history, which an
# operator that is only Picard's cannot do without.
LEAST_FACTORISATION = 3


def coarsely(value: float) -> float:
    """A parallel ordering varies from run to run, and the decisions must not."""
    return 2 ** (round(2 * math.log2(value)) / 2) if value > 0 else 0.0


def of_factorisation(fill: float) -> float:
    return coarsely(max(fill / FILL, LEAST_FACTORISATION))
