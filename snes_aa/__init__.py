"""Safeguarded Anderson acceleration with dynamic depth, as a Python SNES type for PETSc.

Select it with ``-snes_type python -snes_python_type snes_aa.AndersonSNES``.
"""

from .callbacks import original_error
from .collective import on_root
from .errors import CheckpointError, InnerProductError, SetupError, SolverWarning
from .records import Progress, Record, read_history, write_history
from .solver import AndersonSNES, configure

__all__ = [
    "AndersonSNES",
    "CheckpointError",
    "InnerProductError",
    "Progress",
    "Record",
    "SetupError",
    "SolverWarning",
    "configure",
    "on_root",
    "original_error",
    "read_history",
    "write_history",
]
