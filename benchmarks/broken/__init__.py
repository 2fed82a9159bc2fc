"""Broken problems of the kinds that users write, and whether the diagnosis names the fault."""

from . import arrays, aside, forms
from .registry import BROKEN

__all__ = ["BROKEN", "arrays", "aside", "forms"]
