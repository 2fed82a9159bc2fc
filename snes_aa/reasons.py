"""PETSc's converged reasons, under names that hold in every supported version."""

from petsc4py import PETSc

_Reason = PETSc.SNES.ConvergedReason

ITERATING = 0
CONVERGED_ITS: int = _Reason.CONVERGED_ITS
SMALL_STEP: int = _Reason.CONVERGED_SNORM_RELATIVE
MAX_IT: int = _Reason.DIVERGED_MAX_IT
FUNCTION_COUNT: int = _Reason.DIVERGED_FUNCTION_COUNT
GREW: int = _Reason.DIVERGED_DTOL
NOT_FINITE: int = getattr(_Reason, "DIVERGED_FUNCTION_NANORINF", None) or _Reason.DIVERGED_FNORM_NAN
FUNCTION_DOMAIN: int = _Reason.DIVERGED_FUNCTION_DOMAIN
JACOBIAN_DOMAIN: int = _Reason.DIVERGED_JACOBIAN_DOMAIN
LINEAR_SOLVE: int = _Reason.DIVERGED_LINEAR_SOLVE
INNER: int = _Reason.DIVERGED_INNER

WORDS = {
    NOT_FINITE: "NaN or Inf",
    FUNCTION_DOMAIN: "outside the function's domain",
    JACOBIAN_DOMAIN: "outside the Jacobian's domain",
    LINEAR_SOLVE: "the linear solve failed",
    INNER: "the NPC failed",
    GREW: "x grew too large to resolve w",
}
