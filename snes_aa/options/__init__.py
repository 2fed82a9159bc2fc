"""The table of options, and the parsing, help and docs that come from it."""

from .table import NEWTON_PREFIX, OPTIONS, Settings

__all__ = ["NEWTON_PREFIX", "OPTIONS", "Settings"]
