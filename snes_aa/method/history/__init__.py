"""The long vectors that the method remembers, and all its O(nm) work."""

from .columns import History
from .measuring import Measurement, Point

__all__ = ["History", "Measurement", "Point"]
