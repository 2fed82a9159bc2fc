"""What a user most likely meant by a name that is no option."""

from collections.abc import Iterable
from difflib import get_close_matches

from .table import OPTIONS

# What SciPy, PETSc and other accelerators call our options, without their underscores.
KNOWN_AS = {
    "max_it": "maxit maxiter maxiters maxiterations niter nit iter iterations maxfev",
    "rtol": "rtol tol xtol xrtol frtol tolerance reltol",
    "atol": "atol ftol fatol xatol abstol",
    "stol": "stol",
    "max_funcs": "maxfuncs",
    "depth": "m andersonm mem memory maa window maxrank",
    "beta": "alpha omega andersonbeta mixing relaxation",
    "sparsity": "jacsparsity band pattern",
    "jac": "fprime dfun jacobian",
    "monitor": "verbose disp andersonmonitor",
}
ADVICE = dict.fromkeys(
    ("args", "kwargs"), "Bind them to the map with a lambda or functools.partial"
)
ADVICE["method"] = "None need be chosen. With root, ladder= names the methods to try"
ADVICE["options"] = "Give each as a keyword of its own"
# These belong to the SNES itself.
OF_THE_SNES = ("max_it", "rtol", "atol", "stol", "max_funcs")


def meant(name: str, others: Iterable[str] = ()) -> str | None:
    """An option, one of ``others``, or one of `OF_THE_SNES`."""
    short = name.lower().removeprefix("snes_").removeprefix("aa_")
    for ours, theirs in KNOWN_AS.items():
        is_known = ours in (*OPTIONS, *others, *OF_THE_SNES)
        if is_known and short.replace("_", "") in theirs.split():
            return ours
    return next(iter(get_close_matches(short, [*OPTIONS, *others], n=1, cutoff=0.5)), None)


def for_keyword(name: str, others: Iterable[str]) -> str:
    if name in ADVICE:
        return ADVICE[name]
    guess = meant(name, others := list(others))
    if guess in OPTIONS or guess in others:
        return f"Did you mean {guess}?"
    if guess and "rtol" not in others:
        return f"Did you mean the SNES's own -snes_{guess}?"
    return "Your own loop sets its limit" if guess == "max_it" else "The docs list them all"


def for_flag(name: str, prefix: str) -> str:
    if not (guess := meant(name)):
        return "-help lists them all"
    return f"Did you mean -{prefix}snes_{'' if guess in OF_THE_SNES else 'aa_'}{guess}?"
