"""Safeguarded Anderson acceleration with dynamic depth.

As a SNES type for PETSc, select it with ``-snes_type python -snes_python_type
snes_aa.AndersonSNES``. For a map or a loop of your own, use `fixed_point` or `Stepper`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
from .loops import Result, Stepper, fixed_point
from .reasons import Reason
from .records import Progress, Record, Stage

if TYPE_CHECKING:
    from .continuing import Continuation, continuation
    from .forms import picard
    from .solver import AndersonSNES, configure
    from .stability import Stability, check_stability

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
    "write_history",
]

# Importing these starts PETSc and MPI, or needs UFL, which a program on plain arrays does not need.
_ON_DEMAND = {
    "AndersonSNES": "solver",
    "configure": "solver",
    "picard": "forms",
    "Stability": "stability",
    "check_stability": "stability",
    "Continuation": "continuing",
    "continuation": "continuing",
}


def __getattr__(name: str) -> Any:
    if name in _ON_DEMAND:
        return getattr(import_module(f".{_ON_DEMAND[name]}", __name__), name)
    if name == "solver":
        return import_module(".solver", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
