"""The table of options, and the parsing, help and docs that come from it."""

from .table import OPTIONS, Settings

__all__ = ["OPTIONS", "Settings"]
