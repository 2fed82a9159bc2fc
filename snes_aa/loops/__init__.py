"""The accelerator for a map or a loop of the user's own, with no SNES."""

from .solve import Result, fixed_point
from .stepper import Stepper

__all__ = ["Result", "Stepper", "fixed_point"]
