"""Safeguarded Anderson acceleration with dynamic depth.

As a SNES type for PETSc, import this package and select ``-snes_type aa``. On arrays, use `root`,
`fixed_point` or `Stepper`, which need no PETSc.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from .api.fixed_point import fixed_point
from .api.registration import register_when_petsc_starts
from .api.result import Result
from .api.stepper import Stepper
from .checks.stability import Stability
from .collective import on_root
from .diagnosis import Attempt, Cause, Diagnosis
from .errors import (
    CheckpointError,
    ConvergenceError,
    InnerProductError,
    SetupError,
    SolverWarning,
    original_error,
)
from .files.history import read_history, write_history
from .reasons import Reason
from .records import Progress, Record, Stage

if TYPE_CHECKING:
    from .api.continuation import Continuation, continuation
    from .api.root import root
    from .api.snes import AndersonSNES, configure
    from .api.stability import check_stability
    from .forms import picard

__version__ = "0.2.0"
__all__ = [
    "AndersonSNES",
    "Attempt",
    "Cause",
    "CheckpointError",
    "Continuation",
    "ConvergenceError",
    "Diagnosis",
    "InnerProductError",
    "Progress",
    "Reason",
    "Record",
    "Result",
    "SetupError",
    "SolverWarning",
    "Stability",
    "Stage",
    "Stepper",
    "check_stability",
    "configure",
    "continuation",
    "fixed_point",
    "on_root",
    "original_error",
    "picard",
    "read_history",
    "root",
    "write_history",
]

# Importing these starts PETSc and MPI, or needs UFL, which a program on plain arrays does not need.
_ON_DEMAND = {
    "AndersonSNES": "api.snes",
    "configure": "api.snes",
    # petsc4py calls this when the package itself is named as the Python type.
    "create": "api.snes",
    "picard": "forms",
    "check_stability": "api.stability",
    "Continuation": "api.continuation",
    "continuation": "api.continuation",
}


def __getattr__(name: str) -> Any:
    if name in _ON_DEMAND:
        needs = ("ufl",) if name == "picard" else ("petsc4py", "mpi4py")
        if missing := [module for module in needs if not find_spec(module)]:
            return _stand_in(name, missing)
        return getattr(import_module(f".{_ON_DEMAND[name]}", __name__), name)
    if name == "root":
        # SciPy's sparse solvers take a tenth of a second to import.
        return import_module(".api.root", __name__).root
    if name == "solver":
        return import_module(".solver", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _stand_in(name: str, missing: list[str]) -> type:
    """It can be listed and imported, and says what is missing when it is used."""
    remedy = "pip install fenics-ufl" if missing == ["ufl"] else "install snes-aa[petsc]"
    words = f"snes_aa.{name} needs {' and '.join(missing)}, which this Python lacks: {remedy}"

    def refuse(*_: object, **__: object) -> None:
        raise ModuleNotFoundError(words, name=missing[0])

    return type(name, (), {"__new__": refuse, "__doc__": words, "__module__": __name__})


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_when_petsc_starts()
