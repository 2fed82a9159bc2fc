"""Why a solve ended."""

from enum import IntEnum


class Reason(IntEnum):
    """PETSc's converged reasons, by its names and numbers. Those above zero are successes."""

    ITERATING = 0
    CONVERGED_FNORM_ABS = 2
    CONVERGED_FNORM_RELATIVE = 3
    CONVERGED_SNORM_RELATIVE = 4
    CONVERGED_ITS = 5
    DIVERGED_FUNCTION_DOMAIN = -1
    DIVERGED_FUNCTION_COUNT = -2
    DIVERGED_LINEAR_SOLVE = -3
    DIVERGED_FUNCTION_NANORINF = -4
    DIVERGED_MAX_IT = -5
    DIVERGED_LINE_SEARCH = -6
    DIVERGED_INNER = -7
    DIVERGED_LOCAL_MIN = -8
    DIVERGED_DTOL = -9
    DIVERGED_JACOBIAN_DOMAIN = -10


# Why an evaluation of the map is of no use.
FAILURES: dict[int, str] = {
    Reason.DIVERGED_FUNCTION_NANORINF: "NaN or Inf",
    Reason.DIVERGED_FUNCTION_DOMAIN: "outside the function's domain",
    Reason.DIVERGED_JACOBIAN_DOMAIN: "outside the Jacobian's domain",
    Reason.DIVERGED_LINEAR_SOLVE: "the linear solve failed",
    Reason.DIVERGED_INNER: "the NPC failed",
    Reason.DIVERGED_DTOL: "x grew too large to resolve w",
}
# After these a solve could go on, so it leaves its last iterate, and a checkpoint.
LIMITS = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_FUNCTION_COUNT)
