"""The long vectors that the method remembers, and all its O(nm) work."""

from .columns import History
from .measuring import Measurement

__all__ = ["History", "Measurement"]
